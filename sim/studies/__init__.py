"""The paper's studies, repeated on simulated images. See docs/studies.md."""
