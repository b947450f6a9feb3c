//! Results as JUnit XML, for continuous integration.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};
use serde::{Deserialize, Serialize};

use super::{Status, output};
use crate::base::text::printable;
use crate::base::{Error, Result};

#[derive(Debug, clap::Args)]
pub(super) struct Junit {
    /// Also write the results to FILE as JUnit XML, where an inconclusive one counts as skipped
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

/// One subject or test.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Case {
    pub name: String,
    /// `Inconclusive` is also for a case that was skipped.
    pub status: Status,
    pub time: Duration,
    /// One line on why the status is not `Ok`.
    pub message: String,
    /// The witness or other evidence.
    pub detail: String,
}

impl Case {
    pub fn error(name: &str, error: &Error) -> Self {
        let (name, message) = (name.to_owned(), error.to_string());
        Self {
            name,
            status: Status::BadInput,
            time: Duration::ZERO,
            message,
            detail: String::new(),
        }
    }
}

impl Junit {
    pub fn is_wanted(&self) -> bool {
        self.junit.is_some()
    }

    /// Empties the file before the work: a bad path is reported early, and a run that dies cannot
    /// leave an earlier run's results to be taken for its own.
    pub fn prepare(&self) -> Result<()> {
        self.junit.iter().try_for_each(|path| {
            File::create(path).map(drop).map_err(|error| cannot_write(path, &error))
        })
    }

    /// `suite` names the command, such as `run`.
    pub fn write(&self, suite: &str, cases: &[Case]) -> Result<()> {
        let Some(path) = &self.junit else { return Ok(()) };
        let save = || {
            let mut file = BufWriter::new(File::create(path)?);
            write(&mut file, suite, cases)?;
            file.flush()
        };
        save().map_err(|error| cannot_write(path, &error))
    }
}

fn cannot_write(path: &Path, error: &io::Error) -> Error {
    Error::new(format_args!("cannot write the --junit file: {error}")).in_file(path.display())
}

fn write(out: &mut impl Write, suite: &str, cases: &[Case]) -> io::Result<()> {
    let suite = format!("tsotrace.{suite}");
    let count = |status| cases.iter().filter(|case| case.status == status).count().to_string();
    let totals = [
        ("name", suite.clone()),
        ("tests", cases.len().to_string()),
        ("failures", count(Status::Violation)),
        ("errors", count(Status::BadInput)),
        ("skipped", count(Status::Inconclusive)),
        ("time", output::seconds(cases.iter().map(|case| case.time).sum()).to_string()),
    ];
    let mut xml = Writer::new_with_indent(out, b' ', 2);
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
    xml.create_element("testsuites").write_inner_content(|xml| {
        let element = xml
            .create_element("testsuite")
            .with_attributes(totals.iter().map(|(key, value)| (*key, value.as_str())));
        element
            .write_inner_content(|xml| {
                cases.iter().try_for_each(|case| write_case(xml, &suite, case))
            })
            .map(drop)
    })?;
    writeln!(xml.into_inner())
}

fn write_case(xml: &mut Writer<impl Write>, suite: &str, case: &Case) -> io::Result<()> {
    // XML cannot hold most control characters, even escaped, nor the last two code points.
    let legal = |text: &str| printable(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    let (name, time) = (legal(&case.name), output::seconds(case.time).to_string());
    let element = xml.create_element("testcase").with_attributes([
        ("name", &*name),
        ("classname", suite),
        ("time", &time),
    ]);
    let tag = match case.status {
        Status::Ok => return element.write_empty().map(drop),
        Status::Inconclusive => "skipped",
        Status::Violation => "failure",
        Status::BadInput => "error",
    };
    let detail = case.detail.lines().map(legal).collect::<Vec<_>>().join("\n");
    let outcome = |xml: &mut Writer<_>| {
        xml.create_element(tag)
            .with_attribute(("message", &*legal(&case.message)))
            .write_text_content(BytesText::new(&detail))
            .map(drop)
    };
    element.write_inner_content(outcome).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_status_has_its_element_and_names_stay_text() {
        let case = |name: &str, status| Case {
            name: name.to_owned(),
            status,
            time: Duration::from_millis(250),
            message: "\"why\"".to_owned(),
            detail: "]]>\n\x1b".to_owned(),
        };
        let cases = [
            case("<a>&", Status::Ok),
            case("b", Status::Violation),
            case("c", Status::Inconclusive),
        ];
        let mut xml = Vec::new();
        write(&mut xml, "run", &cases).unwrap();
        let expected = r#"<?xml version="1.0" encoding="UTF-8"?>
<testsuites>
  <testsuite name="tsotrace.run" tests="3" failures="1" errors="0" skipped="1" time="0.75">
    <testcase name="&lt;a&gt;&amp;" classname="tsotrace.run" time="0.25"/>
    <testcase name="b" classname="tsotrace.run" time="0.25">
      <failure message="&quot;why&quot;">]]&gt;
\u{1b}</failure>
    </testcase>
    <testcase name="c" classname="tsotrace.run" time="0.25">
      <skipped message="&quot;why&quot;">]]&gt;
\u{1b}</skipped>
    </testcase>
  </testsuite>
</testsuites>
"#;
        assert_eq!(String::from_utf8(xml).unwrap(), expected);
    }
}
