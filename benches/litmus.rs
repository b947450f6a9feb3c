//! The litmus benchmark.

fn main() {}
