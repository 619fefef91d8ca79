//! `#[derive(Expose)]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::{Data, DeriveInput, Field, Member, Type};

use super::attributes::{Translation, arguments, doc, is_on, root, value};
use crate::arguments::Argument;
use crate::derive::event::bounded;
use crate::derive::shape::{Shape, named};
use crate::derive::targets::TargetMark;
use crate::errors::Errors;
use crate::tokens::{bare, import_otherwise, near, shown_at};

/// The statements of the generated functions. Each looks at `__index`, and either returns or leaves it to the next.
#[derive(Default)]
struct Bodies {
    root: TokenStream,
    /// Whether guests can fire the event, and so set all of its fields.
    fire: bool,
    /// The number of fields so far, as a sum.
    count: TokenStream,
    fields: TokenStream,
    read: TokenStream,
    prepare: TokenStream,
    write: TokenStream,
    target: TokenStream,
}

/// For a field that gives targets: the statements that have `__on` listen to `__value`, and its description.
fn targets(
    name: &str,
    mark: &TargetMark<'_>,
    translation: &Translation<'_>,
    described: &TokenStream,
) -> (TokenStream, TokenStream) {
    let (root, ty, each) = (translation.root, translation.ty, mark.each);
    let private: TokenStream = quote!(#root::__private);
    let visit: TokenStream = mark.visit(&quote!(#private::registry), &quote!(__field));
    let targets: TokenStream = quote!(let __of = #private::TargetsOf::<#ty, _>(|__field, __targets| { #visit }););
    let made: TokenStream = translation.make(quote!(__value));
    let field: TokenStream = match translation.with {
        Some(_) => quote!(#private::about(#name, #made)),
        None => quote!(#private::Probe::of_field(&__of).make(__value)),
    };
    let listen: TokenStream = quote! {
        #targets
        if __form == #private::TargetForm::Itself {
            return #private::Probe::of_targets(&__of).make(__value).map(|__target| __on.target(__target));
        }
        let __field = #field?;
        return __of.listen(__on, &__field);
    };
    let is_translated: bool = mark.compute.is_some() || translation.with.is_some();
    let itself: TokenStream = match each || mark.compute.is_some() {
        true => quote!({ #targets #private::Probe::of_targets(&__of).kind() }),
        false => quote!(::core::option::Option::None),
    };
    (listen, quote!(#private::target(#described, #each, #is_translated, #itself)))
}

impl Bodies {
    fn add_parent(&mut self, member: &Member, ty: &Type) {
        let (root, count) = (&self.root, &self.count);
        let parent: TokenStream = quote!(<#ty as #root::Expose>);
        let hit: TokenStream = quote! {
            if let ::core::option::Option::Some(__index) = __index.checked_sub(0 #count).filter(|__index| (..#parent::__COUNT).contains(__index))
        };
        let fill: Option<TokenStream> = self.fire.then(|| quote!(let () = <#ty as #root::__private::Fill>::FILLED;));
        self.fields.extend(quote!(#fill #parent::__fields(__fields);));
        self.read.extend(quote!(#hit { return #parent::__read(&__event.#member, __index); }));
        self.prepare.extend(quote!(#hit { return #parent::__prepare(__index, __value); }));
        self.write.extend(quote!(#hit { return #parent::__write(&mut __event.#member, __index, __write); }));
        self.target.extend(quote!(#hit { return #parent::__target(__on, __index, __form, __value); }));
        self.count.extend(quote!(+ #parent::__COUNT));
    }

    fn add_field(
        &mut self,
        name: &str,
        (member, field): (&Member, &Field),
        marks: &[Argument],
        target: Option<&TargetMark<'_>>,
        errors: &mut Errors,
    ) {
        let (root, count, writable) = (&self.root, &self.count, is_on(marks, "write", errors));
        let (private, hit) = (quote!(#root::__private), quote!(if __index == 0 #count));
        let translation = Translation { root, ty: &field.ty, with: value(marks, "with", "path::to::module", errors) };
        let (kind, doc, read) = (translation.kind(), doc(&field.attrs), translation.read(quote!(&__event.#member)));
        let mut described: TokenStream = quote!(#private::field(#name, #kind, #writable, #doc));
        if let Some(target) = target {
            let (listen, as_target) = targets(name, target, &translation, &described);
            self.target.extend(quote!(#hit { #listen }));
            described = as_target;
        }
        self.fields.extend(quote!(__fields.push(#described);));
        self.read.extend(quote!(#hit { return #read; }));

        let (ty, place): (&Type, TokenStream) = match bare(&field.ty) {
            Type::Reference(borrowed) if borrowed.mutability.is_some() => {
                (&borrowed.elem, quote!(&mut *__event.#member))
            }
            ty => (ty, quote!(&mut __event.#member)),
        };
        let shown: TokenStream = shown_at(&private, near(ty));
        let (probe, made) = (
            quote_spanned!(near(ty)=> #shown::Probe::<#ty>),
            translation.make(quote!(::core::clone::Clone::clone(__value))),
        );
        let (prepare, write): (TokenStream, TokenStream) = match translation.with {
            Some(_) => (quote!(#private::prepared::<#ty>(#made)), quote!(#private::put::<#ty>(#place, __write))),
            None => {
                let place: TokenStream = shown_at(&place, near(ty));
                (quote!(#probe::prepare(__value)), quote_spanned!(near(ty)=> #probe::write(#place, __write)))
            }
        };
        if writable || self.fire {
            self.prepare.extend(quote!(#hit { return #prepare; }));
            self.write.extend(quote!(#hit { return #write; }));
        }
        self.count.extend(quote!(+ 1));
    }

    fn add(&mut self, member: &Member, field: &Field, shape: &Shape<'_>, errors: &mut Errors) {
        let marks: Vec<Argument> = arguments(&field.attrs, &["read", "write", "parent", "with"], errors);
        let is_set = |key: &str| is_on(&marks, key, &mut Errors::default());
        if is_set("parent") {
            self.add_parent(member, &field.ty);
        } else if is_set("read") || is_set("write") || marks.iter().any(|mark| mark.key == "with") {
            match field.ident.as_ref().map(|ident| ident.unraw().to_string()).filter(|name| name != "cancelled") {
                Some(name) => {
                    let target: Option<&TargetMark<'_>> = shape.targets.iter().find(|target| target.member == *member);
                    self.add_field(&name, (member, field), &marks, target, errors);
                }
                None => errors.at(
                    &marks[0].key,
                    "guests know fields by name, and always get the flag as `cancelled`; remove this mark",
                ),
            }
        }
    }
}

pub fn derive(input: &DeriveInput) -> TokenStream {
    // `derive(Event)` reports mistakes in `#[event(..)]`.
    let (mut theirs, mut errors): (Errors, Errors) = Default::default();
    let shape: Shape<'_> = Shape::read(input, &mut theirs);
    let options: Vec<Argument> = arguments(&input.attrs, &["fire", "crate"], &mut errors);
    let (root, fire, name) = (root(&options, &mut errors), is_on(&options, "fire", &mut errors), &input.ident);
    let Data::Struct(data) = &input.data else {
        errors.at(name, "only a struct can be exposed; wrap this in one");
        return quote!(#errors);
    };
    if shape.name.is_none() {
        if theirs.count() == 0 {
            errors.at(name, "guests know an event by its stable name; add `#[event(name = \"namespace:name\")]`");
        }
        return quote!(#errors);
    }
    let mut bodies: Bodies = Bodies { root: root.clone(), fire, ..Bodies::default() };
    named(&data.fields).for_each(|(member, field)| bodies.add(&member, field, &shape, &mut errors));
    let Bodies { count, fields, read, prepare, write, target, .. } = bodies;
    let generics = bounded(input, &shape);
    let (parameters, arguments, bounds) = generics.split_for_impl();
    let lifetimes = input.generics.lifetimes().map(|_| quote!('static));
    let (forever, doc, private) = (quote!(#name<#(#lifetimes),*>), doc(&input.attrs), quote!(#root::__private));
    let (bool, usize, value) =
        (quote!(::core::primitive::bool), quote!(::core::primitive::usize), quote!(#root::guest::Value));
    let (builder, result, string) =
        (quote!(#private::HandlerBuilder), quote!(::core::result::Result), quote!(::std::string::String));
    let fill =
        fire.then(|| quote!(#[automatically_derived] impl #parameters #private::Fill for #name #arguments #bounds {}));
    let fire: TokenStream = if fire { quote!(Some(#private::fire::<#forever>)) } else { quote!(None) };
    let otherwise: TokenStream = import_otherwise(&private);
    quote! {
        const _: () = {
            #otherwise

            #[automatically_derived]
            impl #parameters #root::Expose for #name #arguments #bounds {
                const __DOC: &'static ::core::primitive::str = #doc;
                const __HAS_FLAG: #bool = #private::Probe::<Self>::HAS_FLAG;
                const __COUNT: #usize = 0 #count;

                fn __fields(__fields: &mut ::std::vec::Vec<#root::guest::Field>) { #fields }

                #[inline]
                fn __read(__event: &Self, __index: #usize) -> #value { #read #value::Nil }

                #[inline]
                fn __prepare(__index: #usize, __value: &#value) -> #result<#private::Prepared, #string> {
                    #prepare
                    #result::Ok(::core::option::Option::None)
                }

                #[inline]
                fn __write(__event: &mut Self, __index: #usize, __write: #private::Write) {
                    #write
                    ::core::unreachable!("only a writable field is written")
                }

                fn __target<__C: #private::Event>(__on: #builder<'_, __C>, __index: #usize, __form: #private::TargetForm, __value: #value) -> #result<#builder<'_, __C>, #string> {
                    #target
                    ::core::unreachable!("only a target is asked for")
                }

                fn __set_cancelled(__event: &mut Self, __value: #bool) {
                    #private::Probe::<Self>::set_cancelled(__event, __value);
                }

                fn __flags(__on: #builder<'_, Self>, __ignore: #bool, __deny: #bool) -> #builder<'_, Self> {
                    #private::Probe::<Self>::flags(__on, __ignore, __deny)
                }
            }
            #fill
            #private::link_value!(#private::Exposed::new::<#forever>(
                |__cx, __options, __handler| #private::subscribe(__cx, __options, __handler, #private::Probe::<#forever>::register),
                ::core::option::Option::#fire,
            ));
        };
        #errors
    }
}
