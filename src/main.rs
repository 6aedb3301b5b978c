//! The `overground` command: a thin layer over the library.

#![deny(unsafe_code)]

#[cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64"))]
mod cpp_allocator;

use overground::cli::Code;

#[global_allocator]
static ALLOCATOR: overground::allocator::Allocator = overground::allocator::Allocator;

fn main() -> std::process::ExitCode {
    let no_python = |builder, code: Code<'_>| match code {
        Code::Scripts => Ok(builder),
        _ => {
            Err("`--functions` and `--context` need Python; use the `overground` command that `pip install` gives"
                .into())
        }
    };
    overground::cli::main(std::env::args_os().collect(), no_python, std::process::exit).into()
}
