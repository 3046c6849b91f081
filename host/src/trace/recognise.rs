//! Opens the next of a trace's files, and chooses its reader by the content.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::error::ParseError;
use super::input::{Input, Opened};
use super::peek::PeekReader;
use super::reader::{Context, Reader, Recognised};
use super::{Error, FileSummary, Format, Options, Position, binary, text};

/// Starts on `first`, and on the files after it that are blktrace's for other CPUs or devices.
pub(super) fn start(
    first: Input,
    waiting: &mut VecDeque<Input>,
    options: &Options,
    context: &mut Context,
    bytes_read: &Arc<AtomicU64>,
) -> Result<(Box<dyn Reader>, Vec<FileSummary>), Error> {
    let mut first = first.open(bytes_read)?;
    while first.is_idle_cpu()
        && let Some(next) = waiting.pop_front()
    {
        first = next.open(bytes_read)?;
    }
    context.file = first.name.clone();
    let mut files = vec![first];
    if options
        .format
        .is_none_or(|format| format == Format::Blktrace)
    {
        gather(&mut files, waiting, bytes_read)?;
    }
    let stored: Vec<_> = files
        .iter()
        .map(|file| (file.name.to_string(), file.compression))
        .collect();
    let found = if files.len() == 1 {
        recognise(files.remove(0).content, options, context)
    } else {
        context.file = format!("{} and {} more", context.file, files.len() - 1).into();
        Ok(binary::merge_blktrace(files, options.unit))
    };
    let found = found.and_then(|found| match found.format {
        format if options.columns.is_some() && format != Format::Table => Err(ParseError::fatal(
            format!("--columns is for tables, and this is {format}"),
        )),
        _ => Ok(found),
    });
    let found = found.map_err(|error| error.in_file(&context.file))?;
    let summary = |(file, compression)| FileSummary {
        file,
        format: found.format,
        detail: found.detail.clone(),
        compression,
        units: found.units,
    };
    let summaries = stored.into_iter().map(summary).collect();
    Ok((found.reader, summaries))
}

/// Adds the waiting files that are of the same run of blktrace as the first. A second file for the
/// same device and CPU starts another run, unless the names say otherwise.
fn gather(
    files: &mut Vec<Opened>,
    waiting: &mut VecDeque<Input>,
    bytes_read: &Arc<AtomicU64>,
) -> Result<(), Error> {
    let mut origins = Vec::from_iter(binary::blktrace_origin(&mut files[0].content));
    while !origins.is_empty()
        && let Some(next) = waiting.pop_front()
    {
        let mut next = next.open(bytes_read)?;
        if next.is_idle_cpu() {
            continue;
        }
        let is_named_so = next.cpu_set.is_some()
            && files.iter().any(|file| file.cpu_set == next.cpu_set)
            && files.iter().all(|file| file.name != next.name);
        match binary::blktrace_origin(&mut next.content) {
            Some(origin) if is_named_so || !origins.contains(&origin) => {
                origins.push(origin);
                files.push(next);
            }
            _ => {
                waiting.push_front(next.into());
                break;
            }
        }
    }
    Ok(())
}

fn recognise(
    mut content: PeekReader,
    options: &Options,
    context: &mut Context,
) -> Result<Recognised, ParseError> {
    if content.peek(1).is_empty() {
        content
            .failure()
            .map_err(|error| ParseError::from(error).at(Position::Byte(0)))?;
        return Err(ParseError::fatal("the file is empty"));
    }
    // Binary first: its tests are strict, and a record can start like a byte-order mark.
    match binary::recognise(&mut content, options.format)? {
        Some(kind) => binary::open(kind, content, options, context),
        None => text::open(content, options, context),
    }
}
