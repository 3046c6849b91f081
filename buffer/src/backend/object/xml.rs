//! The XML of S3 and STS as a small tree.
//!
//! Text is kept exactly, as a key may begin or end with white space, which `serde` would trim.

use std::io;

use quick_xml::{Reader, escape::resolve_predefined_entity, events::Event};

use super::reply::malformed;

/// No document of S3 is nested more than half as deep, or has a tenth as many elements.
const LIMITS: (usize, usize) = (12, 200_000);

#[derive(Default)]
pub struct Element {
    pub name: String,
    pub text: String,
    children: Vec<Element>,
}

impl Element {
    /// The root of a document, which must be complete.
    pub fn parse(document: &[u8]) -> io::Result<Self> {
        Self::root(document).ok_or_else(|| malformed("it is not a complete XML document"))
    }

    fn root(document: &[u8]) -> Option<Self> {
        let mut reader = Reader::from_str(str::from_utf8(document).ok()?);
        reader.config_mut().expand_empty_elements = true;
        let (mut open, mut count) = (Vec::<Self>::new(), 0);
        loop {
            match (reader.read_event().ok()?, open.last_mut()) {
                (Event::Start(tag), _) => {
                    count += 1;
                    if open.len() == LIMITS.0 || count > LIMITS.1 {
                        return None;
                    }
                    open.push(Self {
                        name: str::from_utf8(tag.local_name().as_ref()).ok()?.into(),
                        ..Self::default()
                    });
                }
                (Event::End(_), _) => match (open.pop()?, open.last_mut()) {
                    (element, Some(parent)) => parent.children.push(element),
                    (root, None) => return Some(root),
                },
                (Event::Text(text), Some(element)) => element.text += &text.decode().ok()?,
                (Event::CData(text), Some(element)) => element.text += &text.decode().ok()?,
                (Event::GeneralRef(name), Some(element)) => match name.resolve_char_ref().ok()? {
                    Some(character) => element.text.push(character),
                    None => element.text += resolve_predefined_entity(&name.decode().ok()?)?,
                },
                (Event::Eof, _) => return None,
                _ => {}
            }
        }
    }

    pub fn children<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub fn child(&self, name: &str) -> Option<&Self> {
        self.children(name).next()
    }

    pub fn text_of(&self, name: &str) -> Option<&str> {
        self.child(name).map(|child| child.text.as_str())
    }
}
