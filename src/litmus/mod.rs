//! Litmus tests, on the model and on the hardware.
