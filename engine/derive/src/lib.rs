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

/// The name of each field, its type, whether it may be left out, and what it means.
fn describe(fields: &Fields, have_defaults: bool) -> impl ToTokens {
    let field = |field: &Field| {
        let name = field.ident.as_ref().map(ToString::to_string).unwrap_or_default();
        let kind = field.ty.to_token_stream().to_string().replace(' ', "");
        let is_optional = have_defaults || has_default(&field.attrs) || kind.starts_with("Option<");
        let about = documentation(&field.attrs);
        quote!((#name, #kind, #is_optional, #about))
    };
    let mut all: Vec<_> = fields.iter().map(field).collect();
    // Scenes must write the brackets of a struct that has them, which a blank field shows.
    if all.is_empty() && matches!(fields, Fields::Named(_)) {
        all.push(quote!(("", "", true, "")));
    }
    quote!(&[#(#all),*])
}

/// Takes the doc comments of a struct and of its fields. An enum gets a constant `VARIANTS`, with the same for each.
#[proc_macro_derive(Explain)]
pub fn explain(input: TokenStream) -> TokenStream {
    let DeriveInput { attrs, ident, data, .. } = parse_macro_input!(input as DeriveInput);
    let list = quote!(&'static [(&'static str, &'static str, bool, &'static str)]);
    match data {
        Data::Struct(data) => {
            let (about, fields) = (documentation(&attrs), describe(&data.fields, has_default(&attrs)));
            quote!(impl Explain for #ident {
                const ABOUT: &'static str = #about;
                const FIELDS: #list = #fields;
            })
        }
        Data::Enum(data) => {
            let variants = data.variants.iter().map(|variant| {
                let (name, about) = (variant.ident.to_string(), documentation(&variant.attrs));
                let fields = describe(&variant.fields, false);
                quote!((#name, #about, #fields))
            });
            quote!(impl #ident {
                #[doc(hidden)]
                pub const VARIANTS: &'static [(&'static str, &'static str, #list)] = &[#(#variants),*];
            })
        }
        Data::Union(_) => {
            syn::Error::new_spanned(ident, "a union cannot be explained").to_compile_error()
        }
    }
    .into()
}
