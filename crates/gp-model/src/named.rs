//! Kernels and families are saved by name, so each must be built in or registered.

use std::any::Any;
use std::ops::Deref;
use std::sync::{Arc, PoisonError, RwLock};

use gp_base::Error;
use gp_family::Family;
use gp_family::internal::{Settings, built_in_families};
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

/// A name, a kernel's shape, and a family's settings, which format 1 lacks.
#[derive(Serialize, Deserialize)]
struct Saved(String, Option<f64>, #[serde(default)] Settings);

macro_rules! saved_by_name {
    ($kind:literal, $trait:ident, $built_in:ident, $registered:ident, $known:ident, $register:ident, $save:ident, $restore:ident) => {
        static $registered: RwLock<Vec<Arc<dyn $trait>>> = RwLock::new(Vec::new());

        /// Those that are built in, and then those that have been registered.
        pub fn $known() -> Vec<Arc<dyn $trait>> {
            [$built_in(), $registered.read().unwrap_or_else(PoisonError::into_inner).clone()].concat()
        }

        #[doc = concat!("Lets formulas name a ", $kind, " of your own, and lets fits that have it be saved and opened.")]
        ///
        /// A fit keeps only its name, so a program that opens one must register the same again first.
        ///
        /// # Errors
        ///
        /// If a different one has that name.
        pub fn $register(own: impl $trait) -> Result<(), Error> {
            let mut registered = $registered.write().unwrap_or_else(PoisonError::into_inner);
            match $built_in().iter().chain(&*registered).find(|known| known.name() == own.name()) {
                None => registered.push(Arc::new(own)),
                Some(known) if is_same(&**known, &own as &dyn $trait, |own| <dyn Any>::type_id(own)) => {}
                Some(_) => return Err(Error::Request { problem: format!("another {} has the name `{}`", $kind, own.name()) }),
            }
            Ok(())
        }

        impl Named<dyn $trait> {
            fn restore(saved: &Saved) -> Option<Self> {
                $restore($known().into_iter().find(|known| known.name() == saved.0)?, saved).map(Self)
            }
        }

        impl Serialize for Named<dyn $trait> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let saved = $save(&*self.0);
                match Self::restore(&saved) {
                    Some(restored) if is_same(&*restored.0, &*self.0, |own| <dyn Any>::type_id(own)) => saved.serialize(serializer),
                    _ => Err(ser::Error::custom(format!(
                        "the {} `{}` is not built in, and `{}` has not been called with it",
                        $kind,
                        self.name(),
                        stringify!($register)
                    ))),
                }
            }
        }

        impl<'de> Deserialize<'de> for Named<dyn $trait> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let saved = Saved::deserialize(deserializer)?;
                let problem = || format!("unknown {} `{}`; one of your own needs `{}`", $kind, saved.0, stringify!($register));
                Self::restore(&saved).ok_or_else(|| de::Error::custom(problem()))
            }
        }
    };
}

saved_by_name!(
    "kernel",
    Kernel,
    built_in_kernels,
    KERNELS,
    known_kernels,
    register_kernel,
    save_kernel,
    restore_kernel
);
saved_by_name!(
    "family",
    Family,
    built_in_families,
    FAMILIES,
    known_families,
    register_family,
    save_family,
    restore_family
);

/// Whether two have one type and the same fields, so that a namesake cannot pass for another.
fn is_same<T: ?Sized + std::fmt::Debug>(a: &T, b: &T, type_of: impl Fn(&T) -> std::any::TypeId) -> bool {
    type_of(a) == type_of(b) && format!("{a:?}") == format!("{b:?}")
}

fn save_kernel(kernel: &dyn Kernel) -> Saved {
    Saved(kernel.name().into(), Shaped::of(kernel).map(|shaped| shaped.shape().1), Settings::default())
}

fn restore_kernel(kernel: Arc<dyn Kernel>, saved: &Saved) -> Option<Arc<dyn Kernel>> {
    Some(Shaped::of(&*kernel).zip(saved.1).map_or(kernel, |(shaped, shape)| shaped.with_shape(shape)))
}

fn save_family(family: &dyn Family) -> Saved {
    Saved(family.name().into(), None, family.settings())
}

fn restore_family(family: Arc<dyn Family>, saved: &Saved) -> Option<Arc<dyn Family>> {
    if saved.2 == family.settings() { Some(family) } else { family.with_settings(&saved.2) }
}
