//! Never a wrong byte.

use forefetch::{
    engine::{Batch, Completions, Engine, Opcode, Profile, Setup, Soft},
    policy::Policy,
    replay,
    trace::Request,
};
use forefetch_tests::{meddle::meddle, read, replay, rtl, start, with_payload, write};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

const BUFFER: u64 = 64 << 10;

/// Short unaligned streams in a region four times the buffer, with writes and oversized reads.
fn requests(count: usize) -> Vec<Request> {
    let mut random = Pcg64Mcg::seed_from_u64(7);
    let mut offset = 0;
    let request = |_| {
        if random.random_ratio(1, 6) {
            offset = random.random_range(0..4 * BUFFER);
        }
        let length = random.random_range(1..12_000);
        match random.random_range(0..50) {
            0 => read(offset, BUFFER + 9 * length),
            1..10 => write(offset + random.random_range(0..20_000), length),
            _ => {
                offset += length;
                read(offset - length, length)
            }
        }
    };
    (0..count).map(request).collect()
}

#[test]
fn every_byte_is_right_and_payload_changes_no_decision() {
    let requests = requests(400);
    for (profile, line_shift, policy) in [
        (Profile::TINY, 12, Policy::Detectors),
        (Profile::TINY, 14, Policy::None),
        (Profile::SIM, 9, Policy::Detectors),
    ] {
        let mut setup = Setup::for_lines(line_shift);
        let tags = replay(
            Soft::new(profile, setup).unwrap(),
            policy,
            BUFFER,
            requests.clone(),
        );
        setup.payload = true;
        let reads = requests
            .iter()
            .filter(|request| request.op == forefetch::trace::Op::Read);
        let blocks: u64 = reads
            .map(|read| {
                ((read.offset + read.length - 1) >> line_shift) - (read.offset >> line_shift) + 1
            })
            .sum();
        let engines: [Box<dyn Engine>; 2] = [
            Box::new(rtl(profile, setup)),
            Box::new(Soft::new(profile, setup).unwrap()),
        ];
        for engine in engines {
            let report = replay(engine, policy, BUFFER, requests.clone());
            assert_eq!(report.blocks_verified, Some(blocks));
            assert_eq!(report.tally, tags.tally);
            assert!(report.tally.read_misses < report.tally.reads);
        }
    }
}

/// The software engine, with something done to each batch or to its answers.
fn faulty(before: fn(&mut Batch), after: fn(&mut Completions)) -> impl Engine {
    let soft = Soft::new(Profile::TINY, with_payload()).unwrap();
    meddle(soft, move |soft, batch, completions| {
        let mut batch = batch.clone();
        before(&mut batch);
        soft.execute(&batch, completions)?;
        after(completions);
        Ok(())
    })
}

#[test]
fn the_check_finds_a_lost_write_a_misplaced_block_and_a_flipped_bit() {
    let flip = |completions: &mut Completions| {
        if let Some(block) = completions.blocks.first_mut() {
            let mut bytes = block.to_vec();
            bytes[4095] ^= 1;
            *block = bytes.into();
        }
    };
    for engine in [
        faulty(
            |batch| {
                batch
                    .commands
                    .retain(|command| !command.is(Opcode::Invalidate))
            },
            |_| {},
        ),
        faulty(|batch| batch.blocks.reverse(), |_| {}),
        faulty(|_| {}, flip),
    ] {
        let mut replay = start(engine, Policy::Detectors, BUFFER);
        let error = requests(400)
            .iter()
            .find_map(|request| replay.step(request).err());
        assert!(
            matches!(error, Some(replay::Error::WrongData { .. })),
            "{error:?}"
        );
    }
}

#[test]
fn a_2_gib_buffer_takes_sram_only_as_it_fills() {
    let mut replay = start(rtl(Profile::SIM, with_payload()), Policy::None, 2 << 30);
    for block in 0..10 {
        replay.step(&read(block << 30, 4096)).unwrap();
    }
    replay.report().unwrap();
    assert_eq!(replay.engine().device().transport().sram_bytes(), 10 * 4096);
}
