//! The one error type: a cause, and the place where it was found.

use std::fmt::{self, Display};

use crate::base::text::printable;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Bad input or bad usage. It prints as `file:line: cause`, with the parts that are known.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    file: Option<String>,
    line: Option<u64>,
    cause: String,
}

impl Error {
    pub(crate) fn new(cause: impl Display) -> Self {
        Self { file: None, line: None, cause: cause.to_string() }
    }

    /// Adds the line, counted from 1, unless a more exact one is already there.
    pub(crate) fn at_line(mut self, line: u64) -> Self {
        self.line.get_or_insert(line);
        self
    }

    /// Adds the file, unless one is already there.
    pub(crate) fn in_file(mut self, file: impl Display) -> Self {
        self.file.get_or_insert_with(|| file.to_string());
        self
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{}:{line}: ", printable(file))?,
            (Some(file), None) => write!(f, "{}: ", printable(file))?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        f.write_str(&printable(&self.cause))
    }
}

impl std::error::Error for Error {}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::new(error)
    }
}

/// Returns early with an [`Error`] whose cause is formatted like `format!`.
macro_rules! bail {
    ($($cause:tt)*) => {
        return Err($crate::base::Error::new(format_args!($($cause)*)))
    };
}
pub(crate) use bail;
