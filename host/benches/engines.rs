//! Hits and whole replays on both engines. The RTL's figures are those of its simulation.
#![allow(missing_docs, reason = "criterion's macros define public items")]

use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use forefetch::{
    bench::prepare_hits,
    engine::{Accelerator, Completions, Engine, Profile, Setup, Soft},
    policy::Policy,
    replay::{Options, Replay},
    size::ByteSize,
    workload::{Pattern, Shape, Workload},
};
use forefetch_driver::Device;
use forefetch_sim::Simulation;

const REQUESTS: u64 = 4096;

fn engine(name: &str) -> Box<dyn Engine> {
    if name == "soft" {
        return Box::new(Soft::new(Profile::SIM, Setup::default()).unwrap());
    }
    let simulation = Simulation::new(&Profile::SIM, &Default::default()).unwrap();
    Box::new(Accelerator::new(
        Device::open(simulation, Setup::default()).unwrap(),
    ))
}

fn hits(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("hits");
    group.throughput(Throughput::Elements(REQUESTS));
    for name in ["soft", "rtl"] {
        let (mut engine, mut completions) = (engine(name), Completions::default());
        let batch = prepare_hits(&mut engine, 1, REQUESTS as usize).unwrap();
        group.bench_function(name, |bencher| {
            bencher.iter(|| engine.execute(&batch, &mut completions).unwrap())
        });
    }
}

fn replays(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("mixed replay");
    group
        .throughput(Throughput::Elements(REQUESTS))
        .sample_size(10);
    let mut shape = Shape::default();
    shape.requests = REQUESTS;
    let requests: Vec<_> = Workload::new(Pattern::Mixed, &shape).unwrap().collect();
    let mut options = Options::default();
    options.settings.policy = Policy::Detectors;
    options.settings.buffer = Some(ByteSize(4 << 20));
    for name in ["soft", "rtl"] {
        let start = || Replay::new(engine(name), &options).unwrap();
        let play = |replay: &mut Replay<_>| {
            requests
                .iter()
                .filter(|request| replay.step(request).unwrap())
                .count()
        };
        group.bench_function(name, |bencher| {
            bencher.iter_batched_ref(start, play, BatchSize::PerIteration)
        });
    }
}

criterion_group!(benches, hits, replays);
criterion_main!(benches);
