//! The locks benchmark.

fn main() {}
