//! Threads for blocking calls. They start when needed, and end when idle.

use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, PoisonError},
    thread,
    time::Duration,
};

use crate::sync::lock;

const IDLE: Duration = Duration::from_secs(10);

type Job = Box<dyn FnOnce() + Send>;

pub struct ThreadPool {
    name: &'static str,
    most: usize,
    state: Mutex<State>,
    job_queued: Condvar,
}

#[derive(Default)]
struct State {
    jobs: VecDeque<Job>,
    threads: usize,
    idle: usize,
}

impl ThreadPool {
    /// With `most` threads at work, further jobs wait for one.
    pub fn new(name: &'static str, most: usize) -> Arc<Self> {
        Arc::new(Self {
            name,
            most,
            state: Mutex::default(),
            job_queued: Condvar::new(),
        })
    }

    pub fn run(self: &Arc<Self>, job: impl FnOnce() + Send + 'static) {
        let mut state = lock(&self.state);
        if state.jobs.len() >= state.idle && state.threads < self.most {
            let pool = self.clone();
            let builder = thread::Builder::new().name(self.name.into());
            if builder.spawn(move || pool.work()).is_ok() {
                state.threads += 1;
            } else if state.threads == 0 {
                drop(state);
                return job();
            }
        }
        state.jobs.push_back(Box::new(job));
        drop(state);
        self.job_queued.notify_one();
    }

    fn work(&self) {
        while let Some(job) = self.next() {
            job();
        }
    }

    fn next(&self) -> Option<Job> {
        let mut state = lock(&self.state);
        state.idle += 1;
        let (mut state, _) = self
            .job_queued
            .wait_timeout_while(state, IDLE, |state| state.jobs.is_empty())
            .unwrap_or_else(PoisonError::into_inner);
        state.idle -= 1;
        let job = state.jobs.pop_front();
        state.threads -= usize::from(job.is_none());
        job
    }
}
