"""A model's page: one document, written out as HTML, Markdown or LaTeX."""
