//! What both derives read from a type: its `#[event(..)]` attributes and its fields.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{Attribute, Data, DeriveInput, Field, Fields, LitInt, LitStr, Member, Path, Type};

use super::naming;
use super::targets::TargetMark;
use crate::arguments::Argument;
use crate::deprecation;
use crate::errors::{EXTRA_BOUND, Errors};
use crate::tokens::{bare, facade, spell};

/// A field, and how to name it.
pub type Named<'a> = (Member, &'a Field);

pub struct Shape<'a> {
    pub facade: TokenStream,
    pub parent: Option<Named<'a>>,
    pub state: Option<Type>,
    /// The key, if the state is `shared`.
    pub shared: Option<syn::Ident>,
    pub targets: Vec<TargetMark<'a>>,
    pub traits: Vec<Type>,
    pub name: Option<LitStr>,
    pub version: u32,
    is_deprecated: bool,
}

pub fn named(fields: &Fields) -> impl Iterator<Item = Named<'_>> {
    fields.members().zip(fields)
}

/// Whether it has parameters other than lifetimes.
pub fn is_generic(input: &DeriveInput) -> bool {
    input.generics.lifetimes().count() < input.generics.params.len()
}

/// The arguments of all `#[event(..)]` attributes in `attrs`.
fn arguments(attrs: &[Attribute], errors: &mut Errors) -> Vec<Argument> {
    let mend: &str = "write `#[event(parent)]` on a field, or `#[event(crate = path)]` on the type";
    Argument::of_attributes(
        attrs,
        "event",
        &["parent", "target", "targets", "state", "shared", "implements", "name", "version", "crate"],
        mend,
        errors,
    )
}

/// The `parent`, `target` and `targets` marks in these attributes of a field or variant.
fn marks(attrs: &[Attribute], errors: &mut Errors) -> Vec<Argument> {
    let mut marks: Vec<Argument> = Vec::new();
    for argument in arguments(attrs, errors) {
        if !["parent", "target", "targets"].iter().any(|key| argument.key == key) {
            errors.at(&argument.key, format!("`#[event({} = ..)]` goes on the type", argument.key));
        } else if !matches!(argument.flag(), Ok(None)) {
            marks.push(argument);
        }
    }
    marks.dedup_by_key(|mark| format!("{} {}", mark.key, mark.rest));
    marks
}

fn trait_object(argument: &Argument) -> syn::Result<Type> {
    let ty: Type = argument.value("dyn PlayerEvent")?;
    match bare(&ty) {
        Type::TraitObject(object) if object.bounds.len() > 1 => {
            Err(syn::Error::new_spanned(&object.bounds[1], EXTRA_BOUND))
        }
        Type::TraitObject(object) if object.dyn_token.is_some() => Ok(bare(&ty).clone()),
        _ => Err(argument.mistake(format!("write this as `implements = dyn {}`", spell(&ty)))),
    }
}

impl<'a> Shape<'a> {
    pub fn read(input: &'a DeriveInput, errors: &mut Errors) -> Self {
        let (mut path, mut name, mut version): (Option<Path>, Option<LitStr>, _) = (None, None, None);
        let (mut state, mut traits, mut targets): (Option<Type>, Vec<Type>, Vec<TargetMark<'a>>) = Default::default();
        let mut shared: Option<syn::Ident> = None;
        for argument in arguments(&input.attrs, errors) {
            match argument.key.to_string().as_str() {
                "crate" => path = errors.keep(argument.value("path::to::event_registry")),
                "state" if state.is_some() => errors.at(&argument.key, "an event has one state; put both in a struct"),
                "state" => state = errors.keep(argument.value("World")),
                "shared" => shared = errors.keep(argument.flag()).flatten(),
                "implements" => traits.extend(errors.keep(trait_object(&argument))),
                key @ ("target" | "targets") => {
                    errors.at(&argument.key, format!("`#[event({key})]` goes on the field that holds the {key}"));
                }
                "name" => {
                    name = errors
                        .keep(argument.value("\"game:block_place\""))
                        .filter(|name| naming::check(name, input, errors))
                }
                "version" => version = errors.keep(argument.value::<LitInt>("2")),
                _ => errors.at(&argument.key, "`#[event(parent)]` goes on the field that holds the parent event"),
            }
        }
        if let Some(version) = version.as_ref().filter(|_| name.is_none() && errors.count() == 0) {
            errors.at(version, "a version belongs to a stable name; add `name = \"namespace:name\"`");
        }
        if let Some(key) = shared.as_ref().filter(|_| state.is_none() && errors.count() == 0) {
            errors.at(
                key,
                "`shared` belongs to a state; add `state = Server`, or remove it if the parent names the state",
            );
        }
        let version = version.and_then(|version| errors.keep(version.base10_parse())).unwrap_or(1);
        let mut parent: Option<Named<'a>> = None;
        match &input.data {
            Data::Struct(data) => {
                for (member, field) in named(&data.fields) {
                    for mark in marks(&field.attrs, errors) {
                        if mark.key != "parent" {
                            targets.extend(errors.keep(TargetMark::read(&mark, &member, field)));
                        } else if errors.keep(mark.flag()).is_none() {
                            continue;
                        } else if parent.is_some() {
                            errors.at(
                                mark.key,
                                "an event has one parent at most; remove this mark, or chain the parents",
                            );
                        } else {
                            parent = Some((member.clone(), field));
                        }
                    }
                }
            }
            Data::Enum(data) => {
                for variant in &data.variants {
                    for attrs in std::iter::once(&variant.attrs).chain(variant.fields.iter().map(|field| &field.attrs))
                    {
                        for Argument { key, .. } in marks(attrs, errors) {
                            let mark: &str = if key == "parent" { "parent" } else { "target" };
                            let mend: String = format!("use a struct with the {mark} and the enum as fields");
                            errors.at(&key, format!("an enum cannot have a {mark}; {mend}"));
                        }
                    }
                }
            }
            Data::Union(data) => errors.at(data.union_token, "a union cannot be an event; use a struct or an enum"),
        }
        Self {
            facade: facade(path.as_ref()),
            parent,
            state,
            shared,
            targets,
            traits,
            name,
            version,
            is_deprecated: deprecation::is_mentioned(input.to_token_stream()),
        }
    }

    /// The offset of a field of `Self`.
    pub fn offset_of(&self, member: &Member) -> TokenStream {
        if !self.is_deprecated {
            return quote!(::core::mem::offset_of!(Self, #member));
        }
        // Inside that macro, a deprecated field would raise a warning.
        quote!({
            let __event = ::core::mem::MaybeUninit::<Self>::uninit();
            unsafe { (&raw const (*__event.as_ptr()).#member).byte_offset_from_unsigned(__event.as_ptr()) }
        })
    }

    /// The parent's type if it is a bare type parameter, which needs a bound.
    pub fn generic_parent(&self, input: &DeriveInput) -> Option<&'a Type> {
        let ty = &self.parent.as_ref()?.1.ty;
        let Type::Path(path) = bare(ty) else { return None };
        input.generics.type_params().any(|param| path.path.is_ident(&param.ident)).then_some(ty)
    }
}
