//! Small XML documents as trees. No entity or document type makes this open a file.

use super::input::{BYTE_ORDER_MARK, check_narrow};
use crate::error::{Error, Result, refuse};
use quick_xml::XmlVersion;
use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesStart, Event};
use rustc_hash::FxHashMap;

const MAX_DEPTH: usize = 64;

/// Entities may add this many bytes to a document, and as many again as it has.
const MAX_EXPANSION: usize = 1 << 20;

#[derive(Default)]
pub struct Element {
    /// Without its namespace.
    pub name: String,
    attributes: Vec<(String, String)>,
    pub text: String,
    pub children: Vec<Element>,
}

impl Element {
    /// Trimmed. Keys match in any letter case, as they do in XDMF's own library.
    pub fn get(&self, key: &str) -> Option<&str> {
        let found = self.attributes.iter().find(|(name, _)| name.eq_ignore_ascii_case(key));
        found.map(|(_, value)| value.trim())
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &Element> {
        self.children.iter().filter(move |child| child.name == name)
    }
}

/// The first element of a file that starts with `head`, without its content.
pub fn root(head: &[u8]) -> Option<Element> {
    let mut reader = quick_xml::Reader::from_reader(head);
    loop {
        match reader.read_event().ok()? {
            Event::Start(tag) | Event::Empty(tag) => return Entities::default().open(&tag).ok(),
            Event::Text(text) if !text.trim_ascii().is_empty() => return None,
            Event::Eof => return None,
            _ => {}
        }
    }
}

/// The document, as an element without a name around its root.
pub fn parse(bytes: &[u8]) -> Result<Element> {
    check_narrow(bytes)?;
    let bytes = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes);
    let mut reader = quick_xml::Reader::from_reader(bytes);
    reader.config_mut().expand_empty_elements = true;
    let mut entities = Entities { allowance: MAX_EXPANSION + bytes.len(), ..Entities::default() };
    let (mut current, mut parents) = (Element::default(), Vec::new());
    loop {
        let event = reader.read_event();
        match event.map_err(|error| invalid(&error, reader.error_position()))? {
            Event::Start(_) if parents.len() == MAX_DEPTH => {
                refuse!("has XML nested more than {MAX_DEPTH} deep, which is the limit")
            }
            Event::Start(tag) => {
                parents.push(std::mem::replace(&mut current, entities.open(&tag)?))
            }
            Event::End(_) => {
                let child = std::mem::replace(&mut current, parents.pop().unwrap_or_default());
                current.children.push(child);
            }
            Event::Text(text) => current.text.push_str(&text),
            Event::CData(text) => current.text.push_str(&text),
            Event::GeneralRef(name) => match name.resolve_char_ref() {
                Ok(Some(letter)) => current.text.push(letter),
                _ => {
                    current.text.push_str(expand(&entities.values, &mut entities.allowance, &name)?)
                }
            },
            Event::DocType(text) => entities.declare(&text),
            Event::Eof if parents.is_empty() => return Ok(current),
            Event::Eof => refuse!("is cut short; write it again"),
            _ => {}
        }
    }
}

pub fn invalid(error: &quick_xml::Error, position: u64) -> Error {
    let error = error.to_string();
    Error::Input(format!("is not valid XML at byte {position} ({error:.200}); write it again"))
}

#[derive(Default)]
struct Entities {
    values: FxHashMap<String, String>,
    /// How many more bytes they may expand to.
    allowance: usize,
}

impl Entities {
    /// Takes only those that stand for plain text, as XDMF files use for names and sizes.
    fn declare(&mut self, document_type: &str) {
        let plain = |declaration: &str| {
            let (name, rest) = declaration.trim_start().split_once(char::is_whitespace)?;
            let (quote, rest) = rest.trim_start().split_at_checked(1)?;
            let value = rest.split_once(quote).filter(|_| "\"'".contains(quote))?.0;
            (!value.contains(['&', '<'])).then(|| (name.to_owned(), value.to_owned()))
        };
        self.values.extend(document_type.split("<!ENTITY").skip(1).filter_map(plain));
    }

    fn open(&mut self, tag: &BytesStart) -> Result<Element> {
        let name = tag.local_name().as_ref().to_owned();
        let wrong = |error: &dyn std::fmt::Display| {
            let error = error.to_string();
            Error::Input(format!("<{name:.40}> is not valid XML ({error:.200}); write it again"))
        };
        let mut attributes = Vec::new();
        // The check for repeats takes quadratic time.
        for attribute in tag.attributes().with_checks(false) {
            let (attribute, mut failure) = (attribute.map_err(|error| wrong(&error))?, None);
            let value = attribute.normalized_value_with(XmlVersion::Implicit1_0, 2, |name| {
                expand(&self.values, &mut self.allowance, name).map_err(|e| failure = Some(e)).ok()
            });
            let value = value.map_err(|error| failure.unwrap_or_else(|| wrong(&error)))?;
            attributes.push((attribute.key.as_ref().to_owned(), value.into_owned()));
        }
        Ok(Element { name, attributes, ..Element::default() })
    }
}

fn expand<'a>(
    values: &'a FxHashMap<String, String>,
    allowance: &mut usize,
    name: &str,
) -> Result<&'a str> {
    if let Some(value) = resolve_predefined_entity(name) {
        return Ok(value);
    }
    let Some(value) = values.get(name) else {
        refuse!(
            "uses the entity &{name:.40}; which does not stand for plain text. Entities that name \
             files or other entities are not read; expand them with `xmllint --noent`"
        );
    };
    let Some(left) = allowance.checked_sub(value.len()) else {
        refuse!("its entities expand to more than its own size and 1 MiB, which is the limit");
    };
    *allowance = left;
    Ok(value)
}
