//! Gathering dispatches into submissions, and reading results back.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Instant;

use piola_base::Result;
use wgpu::BufferUsages;

use crate::counter::{COUNT_BYTES, Counter};
use crate::device::Device;
use crate::pipeline::Pipeline;
use crate::timer::{MOST_TIMED, Timer};
use crate::transfer::{STAGING_BYTES, Staging, Transfer};

/// The room for the values of the launches of one submission.
const LAUNCH_BYTES: u64 = 1 << 18;

/// A submission should take about this long: enough to hide its cost, and far below any watchdog.
const SUBMISSION_SECONDS: f64 = 0.07;

pub(crate) struct Queue {
    /// The values of each launch, which the host works out ahead, so that time needs no round trip.
    pub launches: wgpu::Buffer,
    values: Vec<u8>,
    /// The pipeline of each launch that is not submitted yet, and where its values start.
    pending: Vec<(usize, u32)>,
    /// The bytes that they move, and those that make a submission.
    traffic: u64,
    budget: f64,
    in_flight: VecDeque<wgpu::SubmissionIndex>,
    /// When the last wait for a full submission ended.
    paced: Option<Instant>,
    staging: Staging,
    counter: Counter,
    pub timer: Option<Timer>,
}

impl Queue {
    pub fn new(device: &Device) -> Queue {
        Queue {
            launches: device.buffer(LAUNCH_BYTES, BufferUsages::STORAGE | BufferUsages::COPY_DST),
            values: Vec::with_capacity(LAUNCH_BYTES as usize),
            pending: Vec::new(),
            traffic: 0,
            budget: SUBMISSION_SECONDS * if device.is_hardware { 5e10 } else { 1e9 },
            in_flight: VecDeque::new(),
            paced: None,
            staging: Staging::default(),
            counter: Counter::new(device),
            timer: None,
        }
    }

    /// Adds a launch that moves about `traffic` bytes, and submits when there is enough.
    pub fn push(
        &mut self,
        device: &Device,
        pipelines: &[Pipeline],
        pipeline: usize,
        values: &[u8],
        traffic: u64,
    ) -> Result {
        let alignment = device.inner.limits().min_storage_buffer_offset_alignment as usize;
        if self.values.len().next_multiple_of(alignment) as u64 + pipelines[pipeline].window
            > LAUNCH_BYTES
            || (self.timer.is_some() && self.pending.len() >= MOST_TIMED)
        {
            self.submit(device, pipelines, |_| {});
        }
        self.values.resize(self.values.len().next_multiple_of(alignment), 0);
        self.pending.push((pipeline, self.values.len() as u32));
        self.values.extend(values);
        self.traffic += traffic;
        if self.traffic as f64 >= self.budget {
            self.submit(device, pipelines, |_| {});
        }
        // One submission runs and one waits while the host records a third.
        while self.in_flight.len() > 2 {
            device.wait(self.in_flight.pop_front())?;
            if let Some(before) = self.paced.replace(Instant::now()) {
                self.budget *=
                    (SUBMISSION_SECONDS / before.elapsed().as_secs_f64()).clamp(0.7, 1.4);
            }
        }
        device.status()
    }

    /// Submits what is pending, followed by what `then` encodes.
    pub fn submit(
        &mut self,
        device: &Device,
        pipelines: &[Pipeline],
        then: impl FnOnce(&mut wgpu::CommandEncoder),
    ) -> Option<wgpu::SubmissionIndex> {
        device.queue.write_buffer(&self.launches, 0, &self.values);
        let mut encoder = device.inner.create_command_encoder(&Default::default());
        // A timer needs a compute pass for each launch. Otherwise they share one.
        if let Some(timer) = &mut self.timer {
            for (number, start) in self.pending.drain(..) {
                pipelines[number].dispatch(start, &mut timer.begin(number, &mut encoder));
            }
            timer.resolve(&mut encoder);
        }
        let mut pass = encoder.begin_compute_pass(&Default::default());
        self.pending
            .drain(..)
            .for_each(|(number, start)| pipelines[number].dispatch(start, &mut pass));
        self.counter.count(&mut pass);
        drop(pass);
        then(&mut encoder);
        self.values.clear();
        self.traffic = 0;
        let index = device.queue.submit([encoder.finish()]);
        self.in_flight.extend(index.clone());
        self.timer.iter_mut().for_each(|timer| timer.collect(device));
        index
    }

    /// Must come before a write to a buffer, which goes ahead of all that is not yet submitted.
    pub fn flush(&mut self, device: &Device, pipelines: &[Pipeline]) {
        if !self.pending.is_empty() {
            self.submit(device, pipelines, |_| {});
        }
    }

    /// Submits what is pending, and waits for everything.
    pub fn finish(&mut self, device: &Device, pipelines: &[Pipeline]) -> Result {
        self.submit(device, pipelines, |_| {});
        (self.in_flight, self.paced) = (VecDeque::new(), None);
        device.wait(None)
    }

    /// Copies some ranges, a piece for each item that is taken. The first copy joins the pending work.
    pub fn copy<'a>(
        &mut self,
        device: &Device,
        pipelines: &[Pipeline],
        ranges: impl Iterator<Item = (&'a wgpu::Buffer, Range<u64>)>,
    ) -> impl Iterator<Item = Transfer> {
        let pieces = ranges.flat_map(|(buffer, range)| {
            range
                .clone()
                .step_by(STAGING_BYTES as usize)
                .map(move |start| (buffer, start, STAGING_BYTES.min(range.end - start)))
        });
        pieces.map(move |(buffer, start, bytes)| {
            let (staging, done) = (self.staging.take(device, bytes), self.counter.done.clone());
            let index = self.submit(device, pipelines, |encoder| {
                encoder.copy_buffer_to_buffer(buffer, start, &staging, 0, bytes);
                encoder.copy_buffer_to_buffer(&done, 0, &staging, bytes, COUNT_BYTES);
            });
            // Whoever takes the copy waits for it, so it does not count towards the pace.
            (self.in_flight, self.paced) = (VecDeque::new(), None);
            Transfer::new(staging, bytes, (index, self.counter.submitted), &self.staging)
        })
    }
}
