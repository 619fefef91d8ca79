//! The two ways of collecting entries at link time. The `linkme` feature picks one for the whole program,
//! except on WebAssembly, which linkme does not support.

use super::Entry;

/// Every entry. Linkers return them in an order that changes with the profile, so they are always sorted.
pub(crate) fn entries() -> Vec<&'static Entry> {
    let mut entries: Vec<&Entry> = chosen::unsorted().collect();
    entries.sort_by(|a, b| {
        let rest = |entry: &Entry| (entry.source, entry.token, entry.name);
        a.module.split("::").cmp(b.module.split("::")).then_with(|| rest(a).cmp(&rest(b)))
    });
    entries
}

#[cfg(any(not(feature = "linkme"), target_family = "wasm"))]
pub mod chosen {
    pub use inventory;

    use super::Entry;

    inventory::collect!(Entry);

    pub(super) fn unsorted() -> impl Iterator<Item = &'static Entry> {
        inventory::iter::<Entry>.into_iter()
    }

    #[doc(hidden)]
    #[macro_export]
    macro_rules! __submit {
        ($entry:expr) => {
            $crate::__private::inventory::submit! { $entry }
        };
    }
}

#[cfg(all(feature = "linkme", not(target_family = "wasm")))]
#[allow(unsafe_code, reason = "linkme names a section")]
pub mod chosen {
    pub use linkme;

    use super::Entry;

    /// linkme needs a name that is unique in the program, and a program may hold two versions of this crate.
    #[linkme::distributed_slice]
    pub static EVENT_REGISTRY_0_1_ENTRIES: [Entry];

    #[linkme::distributed_slice]
    static EVENT_REGISTRY_0_1_CANARIES: [u8];

    /// Nothing refers to this one element, so a linker that drops entries drops it too.
    #[linkme::distributed_slice(EVENT_REGISTRY_0_1_CANARIES)]
    static CANARY: u8 = 0;

    pub(super) fn unsorted() -> impl Iterator<Item = &'static Entry> {
        assert!(
            !EVENT_REGISTRY_0_1_CANARIES.is_empty(),
            "the linker has dropped the link-time handlers; turn off the `linkme` feature, or build with `-C link-arg=-Wl,--no-gc-sections`"
        );
        EVENT_REGISTRY_0_1_ENTRIES.iter()
    }

    #[doc(hidden)]
    #[macro_export]
    macro_rules! __submit {
        ($entry:expr) => {
            const _: () = {
                #[$crate::__private::linkme::distributed_slice($crate::__private::EVENT_REGISTRY_0_1_ENTRIES)]
                #[linkme(crate = $crate::__private::linkme)]
                static __EVENT_REGISTRY_ENTRY: $crate::__private::Entry = $entry;
            };
        };
    }
}
