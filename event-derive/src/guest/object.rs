//! `#[object]`.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::{
    Attribute, FnArg, ImplItem, ImplItemFn, ItemImpl, LitStr, Meta, Pat, PatType, ReturnType, Type, TypeParamBound,
    parse_quote,
};

use super::attributes::{Translation, arguments, doc, is_on, root, value};
use crate::arguments::Argument;
use crate::errors::Errors;
use crate::tokens::{bare, map, near, replace_lifetimes, shown_at};

/// Takes the `#[expose]` attributes off, and gives their arguments if there was one.
fn take_marks(attrs: &mut Vec<Attribute>, known: &[&str], errors: &mut Errors) -> Option<Vec<Argument>> {
    let marks: Vec<Attribute> = attrs.extract_if(.., |attribute| attribute.path().is_ident("expose")).collect();
    let lists: Vec<Attribute> = marks.iter().filter(|mark| !matches!(mark.meta, Meta::Path(_))).cloned().collect();
    (!marks.is_empty()).then(|| arguments(&lists, known, errors))
}

/// The last name in a type, or in its first trait.
fn name_of(ty: &Type) -> Option<String> {
    let path: &syn::Path = match bare(ty) {
        Type::Path(ty) => &ty.path,
        Type::TraitObject(object) => object
            .bounds
            .iter()
            .find_map(|bound| if let TypeParamBound::Trait(bound) = bound { Some(&bound.path) } else { None })?,
        _ => return None,
    };
    Some(path.segments.last()?.ident.unraw().to_string())
}

/// One of a method's parameters.
struct Parameter {
    /// As guests see it, unless it is the state.
    field: Option<TokenStream>,
    /// Makes the value for it.
    make: TokenStream,
    /// Whether the method takes a reference to that value.
    is_borrowed: bool,
}

fn parameter(root: &TokenStream, typed: &mut PatType, is_async: bool, errors: &mut Errors) -> Parameter {
    let marks: Vec<Argument> = take_marks(&mut typed.attrs, &["state", "with"], errors).unwrap_or_default();
    let borrowed: Option<&syn::TypeReference> =
        if let Type::Reference(borrowed) = bare(&typed.ty) { Some(borrowed) } else { None };
    if is_on(&marks, "state", errors) {
        if is_async {
            errors.at(
                &typed.ty,
                "an `async` method outlasts the tick, so it cannot borrow the state; remove one of the two",
            );
        } else if borrowed.is_none() {
            errors.at(&typed.ty, "the state is lent; take it as `&World` or `&mut World`");
        }
        let changes: bool = borrowed.is_some_and(|borrowed| borrowed.mutability.is_some());
        let get: TokenStream = if changes { quote!(state_mut) } else { quote!(state) };
        let make: TokenStream = quote_spanned!(near(&typed.ty)=> #root::__private::#get(__state)?);
        return Parameter { field: None, make, is_borrowed: false };
    } else if borrowed.is_some_and(|borrowed| borrowed.mutability.is_some()) {
        errors.at(
            &typed.ty,
            "a guest's argument cannot be changed; if this is the host's state, mark it `#[expose(state)]`",
        );
    }
    let owned: Type = match borrowed.map(|borrowed| bare(&borrowed.elem)) {
        Some(Type::Path(ty)) if ty.path.is_ident("str") => parse_quote!(::std::string::String),
        Some(Type::Slice(syn::TypeSlice { elem, .. })) => parse_quote!(::std::vec::Vec<#elem>),
        Some(ty) => ty.clone(),
        None => (*typed.ty).clone(),
    };
    let name: String = if let Pat::Ident(pat) = &*typed.pat {
        pat.ident.unraw().to_string().trim_start_matches('_').into()
    } else {
        "value".into()
    };
    let translation = Translation { root, ty: &owned, with: value(&marks, "with", "path::to::module", errors) };
    let (kind, make) = (translation.kind(), translation.make(quote!(__items.take())));
    Parameter {
        field: Some(quote!(#root::__private::field(#name, #kind, true, ""))),
        make: quote!(#root::__private::about(#name, #make)?),
        is_borrowed: borrowed.is_some(),
    }
}

/// The statement that adds a method to `__methods`. `this` makes its object from `__this`.
fn method(
    root: &TokenStream,
    this: &TokenStream,
    function: &mut ImplItemFn,
    errors: &mut Errors,
) -> Option<TokenStream> {
    let marks: Vec<Argument> = take_marks(&mut function.attrs, &["permission"], errors)?;
    let (is_async, before): (bool, usize) = (function.sig.asyncness.is_some(), errors.count());
    let signature: &mut syn::Signature = &mut function.sig;
    let typed = signature
        .inputs
        .iter_mut()
        .filter_map(|input| if let FnArg::Typed(typed) = input { Some(typed) } else { None });
    let parameters: Vec<Parameter> = typed.map(|typed| parameter(root, typed, is_async, errors)).collect();
    let receiver: String = signature.receiver().map_or_else(String::new, |receiver| quote!(#receiver).to_string());
    if receiver.is_empty() || (receiver.contains('&') && receiver.split(' ').any(|word| word == "mut")) {
        errors.at(
            &signature.ident,
            "guests share an object, so its method takes `&self`; change it through a lock, or through the state",
        );
    } else if signature.generics.lifetimes().count() < signature.generics.params.len() {
        errors.at(&signature.generics, "a method that guests call cannot be generic");
    }
    let named: Vec<&syn::Ident> = signature.generics.lifetimes().map(|param| &param.lifetime.ident).collect();
    let result: TokenStream =
        if let ReturnType::Type(_, ty) = &signature.output { replace_lifetimes(ty, &named, "_") } else { quote!(()) };
    let permission: Option<LitStr> = value(&marks, "permission", "\"teleport\"", errors);
    let permission: TokenStream = permission.map_or_else(|| quote!(None), |permission| quote!(Some(#permission)));
    let (ident, doc, fields) = (&signature.ident, doc(&function.attrs), parameters.iter().flat_map(|it| &it.field));
    let (name, lend, shown) = (
        ident.unraw().to_string(),
        (receiver.contains('&') && !receiver.contains(':')).then(|| quote!(::core::borrow::Borrow::<Self>::borrow)),
        shown_at(root, near(&result)),
    );
    let result: TokenStream = quote_spanned!(near(&result)=> <#result as #shown::__private::MethodResult>);
    let object: TokenStream = match lend {
        Some(borrow) => quote!(#borrow(&__this)),
        None if receiver.contains('&') => quote!(&__this),
        None => quote!(__this),
    };
    let (made, locals): (Vec<&TokenStream>, Vec<syn::Ident>) =
        parameters.iter().enumerate().map(|(index, it)| (&it.make, format_ident!("__argument_{index}"))).unzip();
    let passed =
        parameters.iter().zip(&locals).map(|(it, local)| if it.is_borrowed { quote!(&#local) } else { quote!(#local) });
    let call: TokenStream = quote!(Self::#ident(#object, #(#passed),*));
    let answer: TokenStream = match is_async {
        true => quote_spanned! {near(ident)=>
            #shown::__private::Answer::Later(::std::boxed::Box::pin(async move { #result::finish(#call.await) }))
        },
        false => quote!(#root::__private::Answer::Now(#result::finish(#call)?)),
    };
    let conditions = function.attrs.iter().filter(|attribute| attribute.path().is_ident("cfg"));
    let statement: TokenStream = quote! {
        #(#conditions)*
        __methods.push(#root::__private::method(
            #name,
            #doc,
            ::std::vec![#(#fields),*],
            #result::kind(),
            ::core::option::Option::#permission,
            #is_async,
            |_, __this, __arguments, __state| {
                let (__this, __items) = (#this?, &mut #root::__private::Items::of(#root::guest::Value::List(__arguments)));
                #(let #locals = #made;)*
                let __answer = #answer;
                ::core::result::Result::Ok(__answer)
            },
        ));
    };
    (errors.count() == before).then_some(statement)
}

pub fn expand(args: TokenStream, item: TokenStream) -> TokenStream {
    let mut errors: Errors = Errors::default();
    let options: Vec<Argument> = Argument::list(args, &["by_value", "global", "crate"], &mut errors);
    let (root, by_value) = (root(&options, &mut errors), is_on(&options, "by_value", &mut errors));
    let global: Option<LitStr> = value(&options, "global", "\"server\"", &mut errors);
    let Ok(mut block) = syn::parse2::<ItemImpl>(item.clone()) else {
        errors.at(item.clone().into_iter().next(), "`#[object]` goes on the `impl` block that has the methods");
        return quote!(#item #errors);
    };
    let (ty, guest, private) = ((*block.self_ty).clone(), quote!(#root::guest), quote!(#root::__private));
    let (to, from) =
        if by_value { (quote!(copied), quote!(from_copied)) } else { (quote!(shared), quote!(from_shared)) };
    let this: TokenStream = quote!(#private::#from::<#ty>(&__CLASS, &__this));
    let functions =
        block.items.iter_mut().filter_map(|item| if let ImplItem::Fn(function) = item { Some(function) } else { None });
    let methods: TokenStream = functions.filter_map(|function| method(&root, &this, function, &mut errors)).collect();
    let Some(name) = name_of(&ty).filter(|_| block.generics.params.is_empty() && block.trait_.is_none()) else {
        errors.at(&ty, "`#[object]` goes on a plain `impl Type` or `impl dyn Trait`, without generics");
        return quote!(#block #errors);
    };
    let methods: TokenStream = map(methods, &mut |token| match &token {
        proc_macro2::TokenTree::Ident(ident) if ident == "Self" => syn::Ident::new("__Self", ident.span()).into(),
        _ => token,
    });
    let (read, make, held, holder) = match by_value {
        true => (quote!(#guest::ReadValue), quote!(#guest::FromValue), quote!(Self), quote!(self)),
        false => {
            (quote!(#private::ReadShared), quote!(#private::FromShared), quote!(::std::sync::Arc<Self>), quote!(__held))
        }
    };
    let is_global = global.is_some().then(|| quote!(#[automatically_derived] impl #private::GlobalObject for #ty {}));
    let (doc, global) = (doc(&block.attrs), global.map_or_else(|| quote!(None), |name| quote!(Some(#name))));
    quote! {
        #block
        const _: () = {
            type __Self = #ty;
            static __CLASS: #guest::Class = #guest::Class::__new(#name, #doc, ::core::option::Option::#global, || {
                let mut __all = ::std::vec::Vec::new();
                let __methods = &mut __all;
                #methods
                __all
            });

            #[automatically_derived]
            impl #read for __Self {
                fn kind() -> #guest::Kind {
                    #guest::Kind::Object(&__CLASS)
                }

                fn read(#holder: &#held) -> #guest::Value {
                    #private::#to(&__CLASS, #holder)
                }
            }

            #[automatically_derived]
            impl #make for __Self {
                fn from_value(__this: #guest::Value) -> ::core::result::Result<#held, ::std::string::String> {
                    #this
                }
            }
            #is_global
            #private::link_value!(#private::LinkedClass(&__CLASS));
        };
        #errors
    }
}
