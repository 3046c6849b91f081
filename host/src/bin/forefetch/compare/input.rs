//! A trace that is replayed many times.

use std::{
    env, fs, io,
    path::{Path, PathBuf},
};

use anyhow::Context;
use forefetch::trace::{Options, Trace, group_paths};

use crate::interrupt::Scratch;

pub struct Input {
    /// The file's name, or its whole path where two have the same.
    pub name: String,
    /// One file, or blktrace's for several CPUs.
    paths: Vec<PathBuf>,
    /// What came through a pipe, which can be read only once.
    spool: Option<Scratch>,
}

impl Input {
    pub fn all(paths: &[PathBuf]) -> anyhow::Result<Vec<Self>> {
        let input = |group: Vec<PathBuf>| {
            let path = &group[0];
            let is_unique = paths
                .iter()
                .filter(|other| other.file_name() == path.file_name())
                .count()
                == 1;
            let name = match path.file_name() {
                _ if path == Path::new("-") => "standard input".into(),
                Some(name) if is_unique => name.display().to_string(),
                _ => path.display().to_string(),
            };
            let name = match group.len() {
                1 => name,
                files => format!("{name} and {} more", files - 1),
            };
            let spool = spool(path).with_context(|| name.clone())?;
            Ok(Self {
                name,
                paths: group,
                spool,
            })
        };
        group_paths(paths).into_iter().map(input).collect()
    }

    pub fn open(&self, options: &Options) -> anyhow::Result<Trace> {
        Ok(match &self.spool {
            Some(spool) => Trace::from_reader(&self.name, fs::File::open(spool.path())?, options)?,
            None => Trace::open(&self.paths, options)?,
        })
    }
}

fn spool(path: &Path) -> io::Result<Option<Scratch>> {
    let mut source: Box<dyn io::Read> = match path.metadata() {
        _ if path == Path::new("-") => Box::new(io::stdin()),
        Ok(metadata) if is_pipe(&metadata) => Box::new(fs::File::open(path)?),
        _ => return Ok(None),
    };
    let spool = Scratch::new(&env::temp_dir(), 0o600)?;
    io::copy(&mut source, &mut fs::File::create(spool.path())?)?;
    Ok(Some(spool))
}

fn is_pipe(metadata: &fs::Metadata) -> bool {
    std::os::unix::fs::FileTypeExt::is_fifo(&metadata.file_type())
}
