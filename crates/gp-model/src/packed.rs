//! A long list of numbers in a saved fit, as runs of little-endian bytes.
//!
//! A fit can hold ten million weights, and encoding them one at a time is slow. Runs keep the decoder's buffer small.
//! A plain list of numbers, as format 1 has, is read too.

use std::fmt;

use serde::de::{DeserializeSeed, Error, SeqAccess, Visitor};
use serde::{Deserializer, Serialize, Serializer};

const RUN: usize = 4096;

pub(crate) fn serialize<S: Serializer>(numbers: &[f64], serializer: S) -> Result<S::Ok, S::Error> {
    match serializer.is_human_readable() {
        true => numbers.serialize(serializer),
        false => serializer.collect_seq(numbers.chunks(RUN).map(Run)),
    }
}

struct Run<'a>(&'a [f64]);

impl Serialize for Run<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0.iter().map(|number| number.to_le_bytes()).collect::<Vec<_>>().as_flattened())
    }
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<f64>, D::Error> {
    let mut numbers = Vec::new();
    deserializer.deserialize_seq(Append(&mut numbers))?;
    Ok(numbers)
}

/// Adds whatever numbers it is shown to a list.
struct Append<'a>(&'a mut Vec<f64>);

impl<'de> DeserializeSeed<'de> for Append<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Append<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("numbers")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(Append(self.0))?.is_some() {}
        Ok(())
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<(), E> {
        self.0.push(number);
        Ok(())
    }

    fn visit_bytes<E: Error>(self, bytes: &[u8]) -> Result<(), E> {
        let (numbers, []) = bytes.as_chunks() else { return Err(E::invalid_length(bytes.len(), &self)) };
        self.0.extend(numbers.iter().map(|&number| f64::from_le_bytes(number)));
        Ok(())
    }
}
