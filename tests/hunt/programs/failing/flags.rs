//! Each thread raises its flag and then looks at the other's. Release and Acquire do not order a
//! store with a later load, so both may get in.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

static FLAGS: [AtomicBool; 2] = [AtomicBool::new(false), AtomicBool::new(false)];

fn enters(me: usize) -> bool {
    FLAGS[me].store(true, Release);
    !FLAGS[1 - me].load(Acquire)
}

fn main() {
    let other = std::thread::spawn(|| enters(1));
    let entered = enters(0);
    assert!(!(other.join().unwrap() && entered), "both threads got in");
}
