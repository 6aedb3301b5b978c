//! Errors and warnings that point into a text.

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use super::{Sources, Span, line_and_column};

/// The most bytes on each side of a span's start that are shown of its line.
const CONTEXT: usize = 400;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Diagnostic {
    pub span: Span,
    pub message: String,
    label: Option<String>,
    help: Option<String>,
}

impl Diagnostic {
    pub fn new(span: Span, message: impl Into<String>) -> Self {
        Self { span, message: message.into(), label: None, help: None }
    }

    pub fn label(self, label: impl Into<String>) -> Self {
        Self { label: Some(label.into()), ..self }
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// The message and the help on one line, for a reply.
    pub fn brief(&self) -> String {
        self.help.as_ref().map_or_else(|| self.message.clone(), |help| format!("{}; {help}", self.message))
    }

    pub fn as_error(&self, sources: &Sources) -> String {
        self.render(Level::ERROR, sources)
    }

    pub fn as_warning(&self, sources: &Sources) -> String {
        self.render(Level::WARNING, sources)
    }

    fn render(&self, level: Level<'_>, sources: &Sources) -> String {
        let (text, offset) = (&**sources.text(self.span.file), self.span.start as usize);
        let (line, _) = line_and_column(text, offset);
        let line_start = text[..offset].rfind('\n').map_or(0, |newline| newline + 1);
        let line_end = text[offset..].find('\n').map_or(text.len(), |length| offset + length);
        let start = text.ceil_char_boundary(line_start.max(offset.saturating_sub(CONTEXT)));
        let end = text.floor_char_boundary(line_end.min(offset + CONTEXT));
        let underline = AnnotationKind::Primary.span(offset - start..(self.span.end as usize).min(end) - start);
        let snippet =
            Snippet::source(&text[start..end]).line_start(line).annotation(underline.label(self.label.as_deref()));
        // The renderer counts columns from the start of the snippet, so for a shortened line we write the place
        // ourselves.
        let report = if start == line_start {
            level.primary_title(&self.message).element(snippet.path(sources.name(self.span.file)))
        } else {
            level.primary_title(format!("{}: {}", sources.place(self.span), self.message)).element(snippet)
        };
        Renderer::plain().render(&[report.elements(self.help.iter().map(|help| Level::HELP.message(help)))])
    }
}
