//! Timing of fences, locks and cache-line transfers.
