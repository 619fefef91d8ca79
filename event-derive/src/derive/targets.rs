//! `#[event(target)]` and `#[event(targets)]`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{ExprPath, Field, Member};

use crate::arguments::Argument;
use crate::tokens::{near, shown_at};

/// A field that gives targets.
pub struct TargetMark<'a> {
    pub member: Member,
    pub field: &'a Field,
    /// Whether each of its items gives one, and not the field as a whole.
    pub each: bool,
    /// The function that computes a target from the field or an item.
    pub compute: Option<ExprPath>,
}

impl<'a> TargetMark<'a> {
    /// Reads a mark that is not switched off.
    pub fn read(argument: &Argument, member: &Member, field: &'a Field) -> syn::Result<Self> {
        let compute: Option<ExprPath> = match argument.flag() {
            Ok(_) => None,
            Err(_) => Some(argument.value("Player::id`, naming a `fn(&Player) -> Id")?),
        };
        Ok(Self { member: member.clone(), field, each: argument.key == "targets", compute })
    }

    /// Statements that give each target to `__targets.add`. `field` is a reference to the field, and `private` is the
    /// path of event-registry's hidden module.
    pub fn visit(&self, private: &TokenStream, field: &TokenStream) -> TokenStream {
        let add: TokenStream = match &self.compute {
            None => quote!(__targets.add(__item);),
            Some(path) => quote! {
                use #private::Otherwise as _;
                let () = #private::Probe::<()>::IN_SCOPE;
                let __target = #path(__item);
                __targets.add(#private::Probe::of(&__target).target(&__target));
            },
        };
        match self.each {
            true => quote!(use #private::Collection as _; for __item in (#field).__items() { #add }),
            false => quote!(let __item = #field; #add),
        }
    }

    /// Its `TargetField`.
    pub fn describe(&self, facade: &TokenStream) -> TokenStream {
        let (private, member, ty) = (quote!(#facade::__private), &self.member, &self.field.ty);
        let capacity: TokenStream = if self.each { quote!(#private::Probe::<#ty>::CAPACITY) } else { quote!(1) };
        let visit: TokenStream = self.visit(&private, &quote!(&__event.#member));
        // With one span throughout, a type that is no target gives one error.
        let call: TokenStream =
            quote!(#private::TargetField::new::<Self, _>(#capacity, |__event, __targets| { #visit }));
        shown_at(&call, self.compute.as_ref().map_or_else(|| near(ty), near))
    }

    /// As text, by which a native plugin's idea of it is told from the host's.
    pub fn spelling(&self) -> TokenStream {
        let Self { member, each, compute, .. } = self;
        quote!(#member #each #compute)
    }
}
