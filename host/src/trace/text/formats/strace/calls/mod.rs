//! What each system call does to descriptors and positions, and which requests it makes.

mod state;

use std::collections::{HashMap, VecDeque};

use super::syntax::{descriptor, has_flag, items, member, number};
use super::tasks::{OpenFile, Shared, Tasks};
use crate::trace::reader::Context;
use crate::trace::text::formats::contains;
use crate::trace::units::{FixedPoint, Raw};
use crate::trace::{Op, Reason};

/// For logs made with `-X raw`.
const RWF_APPEND: u64 = 0x10;

/// The calls that matter, by what they do. A number is the index of an argument.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// At the file's position, or at the offset in the fourth argument.
    Transfer(Op),
    /// From one descriptor to another, each with its offset.
    Copy {
        from: (usize, usize),
        to: (usize, Option<usize>),
    },
    Submit,
    /// The index of the path. The directory comes before it, and the flags after.
    Open(usize),
    Create,
    /// It returns a descriptor that is no file.
    OpenOther,
    /// The index of its two descriptors.
    Pipe(usize),
    Close,
    CloseRange,
    Duplicate,
    Control,
    Seek,
    Stat,
    Truncate,
    ChangeDirectory,
    Fork,
    Exec,
    Map,
    Ring,
}

impl Kind {
    pub fn of(name: &[u8]) -> Option<Self> {
        Some(match name {
            b"read" | b"readv" | b"pread" | b"pread64" | b"preadv" | b"preadv2" => {
                Self::Transfer(Op::Read)
            }
            b"write" | b"writev" | b"pwrite" | b"pwrite64" | b"pwritev" | b"pwritev2" => {
                Self::Transfer(Op::Write)
            }
            b"sendfile" | b"sendfile64" => Self::Copy {
                from: (1, 2),
                to: (0, None),
            },
            b"copy_file_range" | b"splice" => Self::Copy {
                from: (0, 1),
                to: (2, Some(3)),
            },
            b"io_submit" => Self::Submit,
            b"open" => Self::Open(0),
            b"openat" | b"openat2" => Self::Open(1),
            b"creat" => Self::Create,
            b"socket" | b"accept" | b"accept4" | b"eventfd" | b"eventfd2" | b"timerfd_create"
            | b"signalfd" | b"signalfd4" | b"inotify_init" | b"inotify_init1" | b"memfd_create" => {
                Self::OpenOther
            }
            b"pipe" | b"pipe2" => Self::Pipe(0),
            b"socketpair" => Self::Pipe(3),
            b"close" => Self::Close,
            b"close_range" => Self::CloseRange,
            b"dup" | b"dup2" | b"dup3" => Self::Duplicate,
            b"fcntl" | b"fcntl64" => Self::Control,
            b"lseek" | b"_llseek" | b"llseek" => Self::Seek,
            b"fstat" | b"fstat64" | b"newfstatat" | b"fstatat64" | b"statx" => Self::Stat,
            b"ftruncate" | b"ftruncate64" => Self::Truncate,
            b"chdir" | b"fchdir" => Self::ChangeDirectory,
            b"clone" | b"clone3" | b"fork" | b"vfork" => Self::Fork,
            b"execve" | b"execveat" => Self::Exec,
            b"mmap" | b"mmap2" => Self::Map,
            b"io_uring_setup" | b"io_uring_enter" => Self::Ring,
            _ => return None,
        })
    }

    pub fn moves_data(self) -> bool {
        matches!(self, Self::Transfer(_) | Self::Copy { .. } | Self::Submit)
    }
}

/// A call that succeeded.
pub struct Call<'a> {
    pub task: u64,
    pub time: Option<FixedPoint>,
    pub arguments: Vec<&'a [u8]>,
    /// The text after `=`, and its number.
    pub result: &'a [u8],
    pub value: u64,
}

impl Call<'_> {
    fn argument(&self, index: usize) -> &[u8] {
        self.arguments.get(index).copied().unwrap_or_default()
    }

    fn has_flag(&self, index: usize, name: &str, bit: u64) -> bool {
        let flags = self.argument(index);
        has_flag(flags.strip_prefix(b"{flags=").unwrap_or(flags), name, bit)
    }
}

/// One side of a call that moves data.
struct Transfer<'a> {
    op: Op,
    descriptor: &'a [u8],
    /// `None` is the file's position.
    offset: Option<u64>,
    length: u64,
    append: bool,
}

#[derive(Default)]
pub struct Kernel {
    pub tasks: Tasks,
    /// The sizes that the log has shown, which say where an append goes.
    sizes: HashMap<Vec<u8>, u64>,
    pub has_forked: bool,
    pub requests: VecDeque<Raw>,
}

impl Kernel {
    /// Applies a call; `None` if its arguments are not what they should be.
    pub fn apply(&mut self, kind: Kind, call: &Call, context: &mut Context) -> Option<()> {
        let transfer = |op, descriptor: usize, offset: Option<usize>| Transfer {
            op,
            descriptor: call.argument(descriptor),
            offset: offset.and_then(|index| number(call.argument(index))),
            length: call.value,
            append: false,
        };
        match kind {
            Kind::Transfer(op) => {
                // `preadv2` takes -1 for the file's position.
                let offset = call.argument(3);
                if !matches!(offset, b"" | b"-1") {
                    number(offset)?;
                }
                let append = call.has_flag(4, "RWF_APPEND", RWF_APPEND);
                self.transfer(
                    Transfer {
                        append,
                        ..transfer(op, 0, Some(3))
                    },
                    call,
                    context,
                )
            }
            Kind::Copy { from, to } => {
                self.transfer(transfer(Op::Read, from.0, Some(from.1)), call, context)?;
                self.transfer(transfer(Op::Write, to.0, to.1), call, context)
            }
            Kind::Submit => self.submit(call, context),
            _ => {
                context.skip(Reason::NotReadOrWrite);
                self.update(kind, call, context)
            }
        }
    }

    fn file(&mut self, call: &Call, text: &[u8]) -> Option<Shared<OpenFile>> {
        Some(self.tasks.file(call.task, &descriptor(text)?))
    }

    fn transfer(&mut self, transfer: Transfer, call: &Call, context: &mut Context) -> Option<()> {
        let Transfer { op, length, .. } = transfer;
        let descriptor = descriptor(transfer.descriptor)?;
        let file = self.tasks.file(call.task, &descriptor);
        let file = &mut *file.get();
        if file.not_storage {
            context.skip(Reason::NotStorage);
            return Some(());
        }
        if length == 0 {
            context.skip(Reason::ZeroLength);
            return Some(());
        }
        let known = transfer.offset.or(file.position);
        if known.is_none() && file.path.is_none() {
            // Output is seldom a file, and is in every log.
            if descriptor.number > 2 || op == Op::Read {
                context.warn(
                    "calls on a descriptor whose open is not in the log have no file or offset, and are left out: \
                     trace from the start, with `strace -f -y` and without -e",
                );
            }
            context.skip(Reason::NoOffset);
            return Some(());
        }
        let path = file
            .path
            .clone()
            .unwrap_or_else(|| format!("descriptor {}", descriptor.number).into());
        let offset = if op == Op::Write && (file.append || transfer.append) {
            *self.sizes.entry(path.clone()).or_insert_with(|| {
                context
                    .warn("a file of unknown size is appended to, and is taken to have been empty");
                0
            })
        } else {
            known.unwrap_or_else(|| {
                context.warn(
                    "a file was opened before the log began, and its position is taken to start at 0: \
                     for true offsets, trace from the start, with open and lseek",
                );
                0
            })
        };
        let end = offset.saturating_add(length);
        if transfer.offset.is_none() {
            file.position = Some(end);
        }
        if let Some(size) = self.sizes.get_mut(&path) {
            *size = end.max(*size);
        }
        let device = context.devices.file(&path, true, None);
        self.requests.push_back(Raw {
            op,
            offset,
            length,
            device,
            time: call.time,
        });
        Some(())
    }

    /// Linux AIO. The result counts the control blocks that were taken.
    fn submit(&mut self, call: &Call, context: &mut Context) -> Option<()> {
        for block in items(call.argument(2))
            .into_iter()
            .take(call.value as usize)
        {
            let members = items(block);
            let Some(opcode) = member(&members, "aio_lio_opcode") else {
                context
                    .warn("io_submit's requests are cut short, and are left out: give strace -v");
                break;
            };
            let op = match opcode {
                _ if contains(opcode, "PREAD") => Op::Read,
                _ if contains(opcode, "PWRITE") => Op::Write,
                _ => continue,
            };
            let length = match member(&members, "aio_nbytes") {
                Some(bytes) if !opcode.ends_with(b"V") => number(bytes)?,
                _ => items(member(&members, "aio_buf")?)
                    .into_iter()
                    .try_fold(0u64, |sum, part| {
                        sum.checked_add(number(member(&items(part), "iov_len")?)?)
                    })?,
            };
            let transfer = Transfer {
                op,
                descriptor: member(&members, "aio_fildes")?,
                offset: Some(number(member(&members, "aio_offset")?)?),
                length,
                append: false,
            };
            self.transfer(transfer, call, context)?;
        }
        Some(())
    }
}
