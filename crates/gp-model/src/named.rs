//! Kernels and families are saved by name, which only the built-in ones have.

use std::any::Any;
use std::ops::Deref;
use std::sync::Arc;

use gp_kernels::Kernel;
use gp_kernels::internal::built_in_kernels;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::Family;
use crate::family::built_in_families;

#[derive(Debug)]
pub(crate) struct Named<T: ?Sized>(pub Arc<T>);

impl<T: ?Sized> Clone for Named<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: ?Sized> Deref for Named<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

macro_rules! saved_by_name {
    ($kind:literal, $object:ty, $built_in:ident) => {
        impl Serialize for Named<$object> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                // By type, so that a user's own cannot pass for a built-in one of the same name.
                let type_of = |object: &$object| <dyn Any>::type_id(object);
                if !$built_in().iter().any(|known| type_of(&**known) == type_of(&*self.0)) {
                    return Err(ser::Error::custom(format!("the {} `{}` is not built in", $kind, self.name())));
                }
                serializer.serialize_str(self.name())
            }
        }

        impl<'de> Deserialize<'de> for Named<$object> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let name = String::deserialize(deserializer)?;
                let known = $built_in().into_iter().find(|known| known.name() == name);
                known.map(Self).ok_or_else(|| de::Error::custom(format!("unknown {} `{name}`", $kind)))
            }
        }
    };
}

saved_by_name!("kernel", dyn Kernel, built_in_kernels);
saved_by_name!("family", dyn Family, built_in_families);
