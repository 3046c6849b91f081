//! Feeds a trace's requests to a replay or a trainer.

use std::{
    sync::mpsc::{self, SyncSender},
    thread,
};

use anyhow::Context;
use forefetch::{
    replay,
    trace::{self, Place, Position, Request, Trace},
};
use indicatif::ProgressBar;

/// Enough that handing a batch over costs little, and few enough to stay in the processor's cache.
const BATCH: usize = 4096;

/// Requests of one file, each with its position there.
struct Batch {
    place: Place,
    requests: Vec<(Request, Position)>,
}

/// An error names the place in the trace.
///
/// Files are decompressed and parsed on a second thread. A pipe is not: that thread could be
/// waiting for input that never comes when a step fails.
#[inline]
pub fn play<T>(
    trace: &mut Trace,
    bar: ProgressBar,
    mut step: impl FnMut(&Request) -> Result<T, replay::Error>,
) -> anyhow::Result<()> {
    if trace.progress().1.is_none() {
        let mut count = 0;
        while let Some(request) = trace.next() {
            step(&request?).with_context(|| trace.place().to_string())?;
            count += 1;
            if count % BATCH == 0 {
                bar.set_position(trace.progress().0);
            }
        }
        return Ok(());
    }
    thread::scope(|scope| {
        let (sender, batches) = mpsc::sync_channel(4);
        let reader = scope.spawn(move || read(trace, &bar, &sender));
        for mut batch in batches {
            for (request, position) in &batch.requests {
                if let Err(error) = step(request) {
                    batch.place.position = Some(*position);
                    return Err(error).context(batch.place.to_string());
                }
            }
        }
        Ok(reader
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
    })
}

/// Sends batches for as long as they are taken. What came before an error is sent too.
fn read(
    trace: &mut Trace,
    bar: &ProgressBar,
    sender: &SyncSender<Batch>,
) -> Result<(), trace::Error> {
    let empty = |place| Batch {
        place,
        requests: Vec::with_capacity(BATCH),
    };
    let (mut batch, mut file) = (empty(trace.place()), trace.file_and_position().0);
    let end = loop {
        let request = match trace.next() {
            Some(Ok(request)) => request,
            end => break end.transpose().map(drop),
        };
        let (files, position) = trace.file_and_position();
        if batch.requests.len() == BATCH || files != file {
            file = files;
            bar.set_position(trace.progress().0);
            if sender
                .send(std::mem::replace(&mut batch, empty(trace.place())))
                .is_err()
            {
                return Ok(());
            }
        }
        batch.requests.push((request, position));
    };
    let _ = sender.send(batch);
    end
}
