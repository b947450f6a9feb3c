//! Long runs over many subjects, seeds and placements.
