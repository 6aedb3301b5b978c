//! Values between processes: a handle travels as its content, and is interned on arrival.
//!
//! serde passes no context, so the table is named for the thread by [`Symbols::use_on_thread`].

use std::cell::RefCell;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::{Kind, Symbols, Value};

thread_local! {
    static CURRENT: RefCell<Option<Arc<Symbols>>> = const { RefCell::new(None) };
}

const NO_TABLE: &str = "no symbol table is in use on this thread";

/// While this lives, values on its thread are serialised through one table.
pub struct InUse(Option<Arc<Symbols>>);

impl Symbols {
    /// Makes this the table through which the current thread serialises values.
    pub fn use_on_thread(self: &Arc<Self>) -> InUse {
        InUse(CURRENT.replace(Some(Arc::clone(self))))
    }
}

impl Drop for InUse {
    fn drop(&mut self) {
        CURRENT.set(self.0.take());
    }
}

#[derive(Serialize, Deserialize)]
enum Wire {
    Word(u64),
    Constant(String, bool),
    String(String),
    Function(Vec<Value>),
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if !self.is_handle() {
            return Wire::Word(self.bits()).serialize(serializer);
        }
        let wire = CURRENT.with_borrow(|symbols| {
            let symbols = symbols.as_ref()?;
            Some(match (self.kind(), symbols.spelling(*self)) {
                (Kind::Constant, Some((name, negative))) => Wire::Constant(name, negative),
                (_, Some((text, _))) => Wire::String(text),
                (_, None) => Wire::Function(symbols.parts(*self).into_vec()),
            })
        });
        wire.ok_or_else(|| ser::Error::custom(NO_TABLE))?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let wire = Wire::deserialize(deserializer)?;
        let value = CURRENT.with_borrow(|symbols| match wire {
            Wire::Word(bits) => Some(Value::from_bits(bits)).filter(|value| !value.is_handle()),
            Wire::Constant(name, negative) => Some(symbols.as_ref()?.constant(&name, negative)),
            Wire::String(text) => Some(symbols.as_ref()?.string(&text)),
            Wire::Function(parts) => symbols.as_ref()?.function(*parts.first()?, &parts[1..]).ok(),
        });
        value.ok_or_else(|| de::Error::custom(format_args!("a malformed term, or {NO_TABLE}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_term_means_and_routes_the_same_in_another_table() {
        let (here, there) = (Arc::new(Symbols::default()), Arc::new(Symbols::default()));
        for filler in 0..500 {
            there.string(&filler.to_string());
        }
        let term = here.function(here.constant("f", true), &[here.string("é"), Value::count(-3)]).unwrap();
        let bytes = {
            let _table = here.use_on_thread();
            bincode::serialize(&term).unwrap()
        };
        let _table = there.use_on_thread();
        let copy: Value = bincode::deserialize(&bytes).unwrap();
        assert_eq!(there.spell(copy), r#"-f("é",-3)"#);
        assert_eq!(copy.portable_bits(), term.portable_bits());
    }
}
