//! The calls that move no data, but change what later calls mean.

use super::{Call, Kernel, Kind};
use crate::trace::error::quote;
use crate::trace::reader::Context;
use crate::trace::text::formats::contains;
use crate::trace::text::formats::strace::syntax::{
    annotation, has_flag, items, member, number, string,
};
use crate::trace::text::formats::strace::tasks::{OpenFile, Shared, is_storage, join};

// The values of most architectures, for logs made with `-X raw`.
const O_EXCL: u64 = 0x80;
const O_TRUNC: u64 = 0x200;
const O_APPEND: u64 = 0x400;
const O_CLOEXEC: u64 = 0x8_0000;
const CLONE_FILES: u64 = 0x400;

impl Kernel {
    /// `None` if the arguments are not what they should be.
    pub(super) fn update(&mut self, kind: Kind, call: &Call, context: &mut Context) -> Option<()> {
        let (task, first) = (call.task, call.argument(0));
        match kind {
            Kind::Open(at) => {
                let flag = |name, bit| call.has_flag(at + 1, name, bit);
                let is_empty =
                    flag("O_TRUNC", O_TRUNC) || flag("O_EXCL", O_EXCL) && flag("O_CREAT", 0x40);
                self.open(call, at, is_empty).get().append = flag("O_APPEND", O_APPEND);
                self.tasks
                    .set_close_on_exec(task, call.value, flag("O_CLOEXEC", O_CLOEXEC));
            }
            Kind::Create => drop(self.open(call, 0, true)),
            Kind::OpenOther => self.open_other(task, call.value),
            Kind::Pipe(at) => {
                for end in items(call.argument(at)).into_iter().filter_map(number) {
                    self.open_other(task, end);
                }
            }
            Kind::Close => self.tasks.close(task, number(first)?),
            Kind::CloseRange if !call.has_flag(2, "CLOEXEC", 4) => {
                let last = number(call.argument(1)).unwrap_or(u64::MAX);
                self.tasks.close_range(task, number(first)?..=last);
            }
            Kind::Duplicate => self.duplicate(call, call.has_flag(2, "O_CLOEXEC", O_CLOEXEC))?,
            Kind::Control => {
                let is = |name, value| {
                    contains(call.argument(1), name) || number(call.argument(1)) == Some(value)
                };
                if is("F_DUPFD_CLOEXEC", 1030) || is("F_DUPFD", 0) {
                    self.duplicate(call, is("F_DUPFD_CLOEXEC", 1030))?;
                } else if is("F_SETFD", 2) {
                    self.tasks.set_close_on_exec(
                        task,
                        number(first)?,
                        call.has_flag(2, "FD_CLOEXEC", 1),
                    );
                } else if is("F_SETFL", 4) {
                    self.file(call, first)?.get().append = call.has_flag(2, "O_APPEND", O_APPEND);
                }
            }
            Kind::Seek => self.seek(call)?,
            Kind::Stat => self.stat(call).unwrap_or_default(),
            Kind::Truncate => {
                let file = self.file(call, first)?;
                self.set_size(&file.get(), number(call.argument(1))?);
            }
            Kind::ChangeDirectory => {
                let directory = match string(first) {
                    Some(path) => join(&self.tasks.directory(task), &path),
                    None => self.directory(call, first),
                };
                self.tasks.change_directory(task, directory);
            }
            // In the child it returns 0, which some logs show.
            Kind::Fork if call.value != 0 => {
                let shares = |text: &&[u8]| {
                    let flags = text
                        .strip_prefix(b"{")
                        .unwrap_or(text)
                        .strip_prefix(b"flags=");
                    flags.is_some_and(|flags| has_flag(flags, "CLONE_FILES", CLONE_FILES))
                };
                self.has_forked = true;
                self.tasks
                    .fork(task, call.value, call.arguments.iter().any(shares));
            }
            Kind::Exec => self.tasks.exec(task),
            Kind::Map => self.warn_of_mapping(call, context).unwrap_or_default(),
            Kind::Ring => context
                .warn("the program uses io_uring, whose reads and writes strace does not see"),
            _ => {}
        }
        Some(())
    }

    /// The path of a directory's descriptor, or of `AT_FDCWD`.
    fn directory(&mut self, call: &Call, text: &[u8]) -> Vec<u8> {
        match self.file(call, text) {
            Some(file) => file
                .get()
                .path
                .clone()
                .unwrap_or_else(|| [b"descriptor ", text].concat()),
            None => self.tasks.directory(call.task),
        }
    }

    fn open(&mut self, call: &Call, path_at: usize, is_empty: bool) -> Shared<OpenFile> {
        let resolved = annotation(call.result);
        let is_path = resolved.as_ref().is_none_or(|path| path.starts_with(b"/"));
        let path = resolved.or_else(|| {
            let directory = self.directory(call, if path_at == 1 { call.argument(0) } else { b"" });
            Some(join(&directory, &string(call.argument(path_at))?))
        });
        let file = OpenFile {
            not_storage: !is_path || path.as_ref().is_some_and(|path| !is_storage(path)),
            path,
            position: Some(0),
            append: false,
            opened: true,
        };
        if is_empty {
            self.set_size(&file, 0);
        }
        let file = Shared::new(file);
        self.tasks
            .install(call.task, call.value, file.clone(), false);
        file
    }

    fn open_other(&mut self, task: u64, number: u64) {
        let file = OpenFile {
            not_storage: true,
            ..OpenFile::default()
        };
        self.tasks.install(task, number, Shared::new(file), false);
    }

    fn duplicate(&mut self, call: &Call, close_on_exec: bool) -> Option<()> {
        let file = self.file(call, call.argument(0))?;
        self.tasks
            .install(call.task, call.value, file, close_on_exec);
        Some(())
    }

    fn set_size(&mut self, file: &OpenFile, size: u64) {
        if let Some(path) = file.path.as_ref().filter(|_| !file.not_storage) {
            self.sizes.insert(path.clone(), size);
        }
    }

    fn seek(&mut self, call: &Call) -> Option<()> {
        let file = self.file(call, call.argument(0))?;
        // `_llseek` returns the position through its third argument.
        let (position, whence) = match call.arguments[..] {
            [_, _, position, whence] => (number(position)?, whence),
            _ => (call.value, call.argument(2)),
        };
        file.get().position = Some(position);
        let distance = str::from_utf8(call.argument(1))
            .ok()
            .and_then(|text| text.parse::<i64>().ok());
        if contains(whence, "SEEK_END")
            && let Some(size) =
                distance.and_then(|distance| position.checked_add_signed(distance.checked_neg()?))
        {
            self.set_size(&file.get(), size);
        }
        Some(())
    }

    /// Learns the type and the size of an open file.
    fn stat(&mut self, call: &Call) -> Option<()> {
        if string(call.argument(1)).is_some_and(|path| !path.is_empty()) {
            return None;
        }
        let members = items(
            call.arguments
                .iter()
                .find(|argument| argument.starts_with(b"{"))?,
        );
        let either = |old, new| member(&members, old).or_else(|| member(&members, new));
        let (mode, file) = (
            either("st_mode", "stx_mode")?,
            self.file(call, call.argument(0))?,
        );
        file.get().not_storage |= ["S_IFIFO", "S_IFCHR", "S_IFSOCK"]
            .iter()
            .any(|kind| contains(mode, kind));
        self.set_size(&file.get(), number(either("st_size", "stx_size")?)?);
        Some(())
    }

    /// Names the first mapped file that is not the system's own, as libraries and locales are.
    fn warn_of_mapping(&mut self, call: &Call, context: &mut Context) -> Option<()> {
        const WARNING: &str = "is mapped with mmap, and what is read through a mapping is not seen";
        let file = self.file(call, call.argument(4))?;
        let file = file.get();
        let path = file.path.as_ref().filter(|_| !file.not_storage)?;
        let is_system =
            path.starts_with(b"/usr/") || path.ends_with(b".so") || contains(path, ".so.");
        if !is_system && !context.has_warned(WARNING) {
            context.warn(&format!("{} {WARNING}", quote(path)));
        }
        Some(())
    }
}
