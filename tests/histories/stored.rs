//! Files from each released format version still open, whole.
