//! Kernels and families are saved by name, which only the built-in ones have. A shape follows the name.

use std::any::Any;
use std::ops::Deref;
use std::sync::Arc;

use gp_family::Family;
use gp_family::internal::built_in_families;
use gp_kernels::Kernel;
use gp_kernels::internal::{Shaped, built_in_kernels};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

#[derive(Debug)]
pub struct Named<T: ?Sized>(pub Arc<T>);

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
    ($kind:literal, $object:ty, $built_in:ident, $shape:expr, $with_shape:expr) => {
        impl Serialize for Named<$object> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                // By type, so that a user's own cannot pass for a built-in one of the same name.
                let type_of = |object: &$object| <dyn Any>::type_id(object);
                if !$built_in().iter().any(|known| type_of(&**known) == type_of(&*self.0)) {
                    return Err(ser::Error::custom(format!("the {} `{}` is not built in", $kind, self.name())));
                }
                let shape: Option<f64> = $shape(&*self.0);
                (self.name(), shape).serialize(serializer)
            }
        }

        impl<'de> Deserialize<'de> for Named<$object> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let (name, shape) = <(String, Option<f64>)>::deserialize(deserializer)?;
                let known = $built_in().into_iter().find(|known| known.name() == name);
                known
                    .map(|known| Self($with_shape(known, shape)))
                    .ok_or_else(|| de::Error::custom(format!("unknown {} `{name}`", $kind)))
            }
        }
    };
}

saved_by_name!("kernel", dyn Kernel, built_in_kernels, shape_of, with_shape);
saved_by_name!("family", dyn Family, built_in_families, |_| None, |family, _| family);

fn shape_of(kernel: &dyn Kernel) -> Option<f64> {
    Shaped::of(kernel).map(|shaped| shaped.shape().1)
}

fn with_shape(kernel: Arc<dyn Kernel>, shape: Option<f64>) -> Arc<dyn Kernel> {
    Shaped::of(&*kernel).zip(shape).map_or(kernel, |(shaped, shape)| shaped.with_shape(shape))
}
