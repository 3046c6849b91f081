//! Several clients against a model of the disk, while the source stalls, restarts, loses unflushed
//! writes and returns errors.
//!
//! Each write puts a new, higher version into its sectors. The clients own stripes of sectors, so
//! that the order of a sector's writes is known, while they share the buffer's blocks. The rules:
//!
//! - A read gives a version that the source has held since the sector's last acknowledged write, and
//!   since any loss that came before the last flush. It may also give a write that has no success.
//! - When a flush or a durable write succeeds, the source holds those writes durably.
//! - No write lands on top of a later one that was acknowledged.
//! - Once the source is well again, reads give exactly what it holds.
//!
//! The seed fixes what each client asks for and the order of the faults, but not the threads' timing.

use std::{
    collections::HashMap,
    ops::Range,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use forefetch_tests::serving::{
    Scene,
    client::{Client, numbers::*},
    proxy::{Proxy, open_with_timeouts},
    scripted_nbd::{Action, ScriptedNbd},
};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

const SECTOR: usize = 512;
const STRIPE: usize = 5;
const CLIENTS: usize = 4;
const SECTORS: usize = 50 * CLIENTS * STRIPE;
const READ_TIMEOUT: Duration = Duration::from_millis(80);
const WRITE_TIMEOUT: Duration = Duration::from_millis(160);
/// Outlasts both.
const STALL: Duration = Duration::from_millis(300);
/// How long the buffer is given to agree with a source that is well.
const SETTLING: Duration = Duration::from_secs(20);

fn encode(sector: usize, version: u32) -> Vec<u8> {
    let words = [sector as u32, version].map(u32::to_be_bytes);
    words.as_flattened().repeat(SECTOR / 8)
}

fn decode(sector: usize, bytes: &[u8]) -> u32 {
    let version = u32::from_be_bytes(bytes[4..8].try_into().unwrap());
    let is_whole = bytes[..SECTOR] == encode(sector, version);
    assert!(is_whole, "sector {sector} is torn or misplaced");
    version
}

#[derive(Clone, Default)]
struct Sector {
    /// Every version that the source has held, in order.
    history: Vec<u32>,
    /// The index of the oldest that may still be read, and of the one that the last loss left.
    oldest_readable: usize,
    after_loss: usize,
    sent: u32,
    acknowledged: u32,
}

#[derive(Debug, Default)]
struct Counts {
    reads: usize,
    good_flushes: usize,
    failed_flushes: usize,
    lost_sectors: usize,
}

impl Counts {
    fn has_all(&self) -> bool {
        let flushes = self.good_flushes.min(self.failed_flushes);
        self.reads > 0 && flushes > 0 && self.lost_sectors > 0
    }
}

struct Model {
    sectors: Vec<Sector>,
    counts: Counts,
    overtaken: Option<usize>,
}

impl Model {
    fn observe(&mut self, disk: &[u8], range: Range<usize>, is_loss: bool) {
        for index in range.start / SECTOR..range.end / SECTOR {
            let version = decode(index, &disk[index * SECTOR..]);
            let sector = &mut self.sectors[index];
            if sector.history.last() == Some(&version) {
                continue;
            }
            sector.history.push(version);
            if is_loss {
                sector.after_loss = sector.history.len() - 1;
                self.counts.lost_sectors += 1;
            } else if version < sector.acknowledged {
                self.overtaken = Some(index);
            }
        }
    }
}

struct User<'a> {
    index: usize,
    client: Client,
    random: Pcg64,
    /// The versions that were acknowledged since its last flush.
    unflushed: HashMap<usize, u32>,
    model: &'a Mutex<Model>,
    source: &'a ScriptedNbd,
}

impl User<'_> {
    fn act(&mut self) {
        match self.random.random_range(0..20) {
            0 => self.flush(),
            1 => self.write(FUA),
            2..7 => self.write(0),
            _ => self.read(),
        }
        thread::sleep(Duration::from_millis(1));
    }

    fn read(&mut self) {
        let count = self.random.random_range(1..64);
        let first = self.random.random_range(0..=SECTORS - count);
        let bounds = |it: &Sector| (it.oldest_readable, it.acknowledged);
        let model = self.model.lock().unwrap();
        let before: Vec<_> = model.sectors[first..][..count].iter().map(bounds).collect();
        drop(model);
        let Ok(bytes) = self.client.call(READ, 0, first * SECTOR, count * SECTOR) else {
            return;
        };
        let mut model = self.model.lock().unwrap();
        model.counts.reads += 1;
        for ((index, bytes), (oldest, acknowledged)) in
            (first..).zip(bytes.chunks(SECTOR)).zip(before)
        {
            let (version, sector) = (decode(index, bytes), &model.sectors[index]);
            let allowed = &sector.history[oldest..];
            assert!(
                allowed.contains(&version) || (acknowledged + 1..=sector.sent).contains(&version),
                "a stale read: sector {index} has version {version}, and not one of {allowed:?}"
            );
        }
    }

    fn write(&mut self, flags: u16) {
        let stripe = self.random.random_range(0..SECTORS / STRIPE / CLIENTS) * CLIENTS + self.index;
        let range = stripe * STRIPE + self.random.random_range(0..STRIPE)..(stripe + 1) * STRIPE;
        let (mut model, mut bytes) = (self.model.lock().unwrap(), Vec::new());
        for index in range.clone() {
            model.sectors[index].sent += 1;
            bytes.extend(encode(index, model.sectors[index].sent));
        }
        drop(model);
        let cookie = (self.client).send(WRITE, flags, range.start * SECTOR, bytes.len());
        std::io::Write::write_all(&mut self.client.stream, &bytes).unwrap();
        if self.client.answer(cookie).is_err() {
            return;
        }
        for index in range {
            let mut model = self.model.lock().unwrap();
            let sector = &mut model.sectors[index];
            let version = sector.sent;
            let landed = sector.history.iter().position(|&it| it == version);
            let landed = landed.expect("a write is acknowledged that never landed");
            sector.oldest_readable = sector.oldest_readable.max(landed);
            sector.acknowledged = version;
            drop(model);
            self.unflushed.insert(index, version);
            if flags == FUA {
                self.assert_durable(index, version);
            }
        }
    }

    fn flush(&mut self) {
        let model = self.model.lock().unwrap();
        let losses: Vec<_> = model.sectors.iter().map(|it| it.after_loss).collect();
        drop(model);
        let is_good = self.client.call(FLUSH, 0, 0, 0).is_ok();
        for (index, version) in std::mem::take(&mut self.unflushed) {
            if is_good {
                self.assert_durable(index, version);
            }
        }
        let mut model = self.model.lock().unwrap();
        model.counts.good_flushes += usize::from(is_good);
        model.counts.failed_flushes += usize::from(!is_good);
        for (sector, after_loss) in model.sectors.iter_mut().zip(losses) {
            sector.oldest_readable = sector.oldest_readable.max(after_loss);
        }
    }

    fn assert_durable(&self, index: usize, version: u32) {
        let durable = decode(index, &self.source.disk().durable[index * SECTOR..]);
        assert!(
            durable >= version,
            "a flush succeeds over a lost write: sector {index} has {durable}, not {version}"
        );
    }
}

const FAULTS: usize = 7;

fn misbehave(source: &ScriptedNbd, fault: usize, seed: u64) {
    let random = Mutex::new(Pcg64::seed_from_u64(seed));
    let sometimes = move |share| random.lock().unwrap().random_bool(share);
    match fault {
        0 => source.disk().restart(),
        1 => source.disk().is_stalled = true,
        2 => source.once(FLUSH, Action::FailAndForget(EIO)),
        3 => source.once(WRITE, Action::Hold),
        4 => source.once(READ, Action::Fail(ESHUTDOWN)),
        5 => source.script(move |_| match sometimes(0.1) {
            true => Action::Fail(EIO),
            false => Action::Serve,
        }),
        _ => source.script(move |request| match request.command {
            FLUSH if sometimes(0.5) => {
                thread::sleep(STALL);
                Action::FailAndForget(ENOSPC)
            }
            _ => Action::Serve,
        }),
    }
    thread::sleep(STALL);
    source.script(|_| Action::Serve);
    source.disk().is_stalled = false;
    source.release();
}

fn soak(seed: u64, rounds: usize) {
    let mut scene = Scene::new(0);
    scene.bytes = (0..SECTORS).flat_map(|index| encode(index, 0)).collect();
    let source = ScriptedNbd::start(&scene);
    let fresh = Sector {
        history: vec![0],
        ..Sector::default()
    };
    let model = Arc::new(Mutex::new(Model {
        sectors: vec![fresh; SECTORS],
        counts: Counts::default(),
        overtaken: None,
    }));
    let own = model.clone();
    source.disk().is_structured = seed.is_multiple_of(2);
    source.disk().observer = Some(Box::new(move |disk, range, is_loss| {
        if let Ok(mut model) = own.lock() {
            model.observe(disk, range, is_loss);
        }
    }));
    let backend = open_with_timeouts(&source.url, READ_TIMEOUT, WRITE_TIMEOUT);
    let proxy = Proxy::start(&scene, backend);
    let mut random = Pcg64::seed_from_u64(seed);
    let mut users: [_; CLIENTS] = std::array::from_fn(|index| User {
        index,
        client: proxy.client(),
        random: Pcg64::seed_from_u64(random.random()),
        unflushed: HashMap::new(),
        model: &model,
        source: &source,
    });

    // On a busy machine it takes more rounds to see everything happen.
    let goes_on = |&round: &usize| round < rounds || !model.lock().unwrap().counts.has_all();
    for round in (0..20 * rounds).take_while(goes_on) {
        let is_over = &AtomicBool::new(false);
        thread::scope(|scope| {
            for user in &mut users {
                scope.spawn(move || {
                    while !is_over.load(Relaxed) {
                        user.act();
                    }
                });
            }
            // Each fault has its turn as a round's last, whose effects no later write covers up.
            for fault in [random.random_range(0..FAULTS), round % FAULTS] {
                thread::sleep(STALL / 4);
                misbehave(&source, fault, random.random());
            }
            is_over.store(true, Relaxed);
        });
        let (start, user) = (Instant::now(), &mut users[0]);
        while user.client.call(READ, 0, 0, SECTORS * SECTOR).as_ref() != Ok(&source.disk().live) {
            let message = "the buffer keeps what the source does not hold";
            assert!(
                start.elapsed() < SETTLING,
                "seed {seed}, round {round}: {message}"
            );
            thread::sleep(STALL / 10);
            user.flush();
        }
    }
    let model = model.lock().unwrap();
    assert_eq!(model.overtaken, None, "a write has landed on a later one");
    let counts = &model.counts;
    println!("seed {seed}: {counts:?}");
    assert!(counts.has_all(), "it has tested too little: {counts:?}");
}

#[test]
fn a_short_soak_reads_no_wrong_byte_and_loses_no_write_in_silence() {
    soak(1, FAULTS);
}

#[test]
#[ignore = "takes five minutes"]
fn a_long_soak_reads_no_wrong_byte_and_loses_no_write_in_silence() {
    (2..12).for_each(|seed| soak(seed, 5 * FAULTS));
}
