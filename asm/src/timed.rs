//! The loops that `tsotrace bench` times. Not part of the stable interface.
