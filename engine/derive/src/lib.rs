//! `#[derive(Explain)]`, which `piola-core` exports beside the trait.

use proc_macro::TokenStream;
use quote::{ToTokens, quote};
use syn::{Attribute, Data, DeriveInput, Expr, ExprLit, Field, Fields, Lit, parse_macro_input};

fn documentation(attributes: &[Attribute]) -> String {
    let line = |attribute: &Attribute| match &attribute.meta.require_name_value().ok()?.value {
        Expr::Lit(ExprLit { lit: Lit::Str(text), .. }) => Some(text.value().trim().to_string()),
        _ => None,
    };
    let lines = attributes.iter().filter(|attribute| attribute.path().is_ident("doc"));
    lines.filter_map(line).filter(|line| !line.is_empty()).collect::<Vec<_>>().join(" ")
}

fn has_default(attributes: &[Attribute]) -> bool {
    let mut serde = attributes.iter().filter(|attribute| attribute.path().is_ident("serde"));
    serde.any(|attribute| attribute.meta.to_token_stream().to_string().contains("default"))
}

/// Takes the doc comments of a struct and of its fields.
#[proc_macro_derive(Explain)]
pub fn explain(input: TokenStream) -> TokenStream {
    let DeriveInput { attrs, ident, data, .. } = parse_macro_input!(input as DeriveInput);
    let Data::Struct(data) = data else {
        return syn::Error::new_spanned(ident, "only a struct can be explained")
            .to_compile_error()
            .into();
    };
    let field = |field: &Field| {
        let name = field.ident.as_ref().map(ToString::to_string).unwrap_or_default();
        let kind = field.ty.to_token_stream().to_string().replace(' ', "");
        let is_optional =
            has_default(&attrs) || has_default(&field.attrs) || kind.starts_with("Option<");
        let about = documentation(&field.attrs);
        quote!((#name, #kind, #is_optional, #about))
    };
    let (about, mut fields) =
        (documentation(&attrs), data.fields.iter().map(field).collect::<Vec<_>>());
    // Scenes must write the brackets of a struct that has them, which a blank field shows.
    if fields.is_empty() && matches!(data.fields, Fields::Named(_)) {
        fields.push(quote!(("", "", true, "")));
    }
    quote!(impl Explain for #ident {
        const ABOUT: &'static str = #about;
        const FIELDS: &'static [(&'static str, &'static str, bool, &'static str)] = &[#(#fields),*];
    })
    .into()
}
