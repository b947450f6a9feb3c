//! Replay of access traces on the store-buffer machine.
