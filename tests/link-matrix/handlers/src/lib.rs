//! Handlers in private modules, which nothing refers to.

#[derive(event_registry::Event)]
pub struct Roll(pub Vec<&'static str>);

macro_rules! module {
    ($name:ident) => {
        mod $name {
            use event_registry::prelude::*;

            #[event_handler]
            fn free(roll: &mut crate::Roll) {
                roll.0.push(stringify!($name));
            }

            #[derive(Default)]
            struct Auto;

            #[listener(auto)]
            impl Auto {
                #[event_handler]
                fn method(&mut self, roll: &mut crate::Roll) {
                    roll.0.push(concat!(stringify!($name), "+"));
                }
            }
        }
    };
}

module!(c);
module!(a);
module!(b);
