//! Writing XML.

use quick_xml::escape::escape;

use crate::device::printable;

/// Indented XML, one element to a line.
#[derive(Default)]
pub(super) struct Xml {
    pub text: String,
    depth: usize,
}

impl Xml {
    pub fn line(&mut self, line: &str) {
        self.text += &format!("{:1$}{line}\n", "", 2 * self.depth);
    }

    fn tag(&mut self, name: &str, attributes: &[(&str, String)], end: &str) {
        let attributes: String = attributes
            .iter()
            .map(|(name, value)| format!(" {name}=\"{}\"", escape(printable(value))))
            .collect();
        self.line(&format!("<{name}{attributes}{end}"));
    }

    pub fn empty(&mut self, name: &str, attributes: &[(&str, String)]) {
        self.tag(name, attributes, "/>");
    }

    pub fn leaf(&mut self, name: &str, text: &str) {
        self.line(&format!("<{name}>{}</{name}>", escape(printable(text))));
    }

    pub fn parent(
        &mut self,
        name: &str,
        attributes: &[(&str, String)],
        children: impl FnOnce(&mut Self),
    ) {
        self.tag(name, attributes, ">");
        self.depth += 1;
        children(self);
        self.depth -= 1;
        self.line(&format!("</{name}>"));
    }

    pub fn nested(&mut self, names: &[&str], children: &dyn Fn(&mut Self)) {
        match names {
            [] => children(self),
            [outer, inner @ ..] => self.parent(outer, &[], |xml| xml.nested(inner, children)),
        }
    }
}
