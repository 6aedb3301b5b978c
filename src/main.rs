//! The `overground` command: a thin layer over the library.

#![deny(unsafe_code)]

#[cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64"))]
mod cpp_allocator;

#[global_allocator]
static ALLOCATOR: overground::allocator::Allocator = overground::allocator::Allocator;

fn main() -> std::process::ExitCode {
    let no_python =
        |_, _: &_| Err("`--functions` needs Python; use the `overground` command that `pip install` gives".into());
    overground::cli::main(std::env::args_os().collect(), no_python, std::process::exit).into()
}
