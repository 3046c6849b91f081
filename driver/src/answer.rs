//! The rules that a command's records keep.
//!
//! Whoever takes records from the driver may index memory by them, and may rely on the answer
//! being finite.

use crate::{
    Command, Detection, Extent, Flags, Kind, LineState, Opcode, Pattern, Profile, Record, Status,
};

/// The most candidates that the detectors have for one read.
const MAX_CANDIDATES: u32 = 5;

/// What the records of one command have said so far.
#[derive(Default)]
pub struct Answer {
    /// Blocks of the command's extent that lie before the next record about it.
    passed: u64,
    candidates: u32,
    /// The latest candidate.
    candidate: Extent,
    looped: bool,
    reserved: u64,
    evicted: u64,
}

impl Answer {
    /// Takes in the next record, or names the rule that it breaks.
    pub fn check(
        &mut self,
        profile: &Profile,
        command: &Command,
        record: &Record,
    ) -> Result<(), &'static str> {
        let kind = Kind::decode(record.kind).ok_or("there is no such kind of record")?;
        let opcode = Opcode::decode(command.opcode);
        if kind == Kind::Done {
            return self.finish(profile, command, record);
        }
        require(
            opcode.is_some_and(|opcode| answers(kind, opcode, command.flags)),
            "the command has no such record",
        )?;
        if kind == Kind::Loop {
            require(
                !self.looped && record.first == command.first,
                "the loop is not this read's",
            )?;
            self.looped = true;
            return Ok(());
        }

        let extent = record.extent();
        let fits = extent.stop() <= 1 << profile.block_bits
            && u32::from(extent.device) >> profile.device_bits == 0;
        require(
            fits && (1..=Extent::MAX_COUNT).contains(&extent.count),
            "there is no such extent",
        )?;
        if kind == Kind::Candidate {
            self.candidates += 1;
            self.candidate = extent;
            require(
                Pattern::decode(record.detail).is_some(),
                "there is no such pattern",
            )?;
            require(
                extent.device == command.device,
                "the candidate is on another device",
            )?;
            return require(
                self.candidates <= MAX_CANDIDATES,
                "there are too many candidates",
            );
        }

        require(
            LineState::decode(record.detail).is_some(),
            "there is no such line state",
        )?;
        let most_reserved = u64::from(command.count) + u64::from(MAX_CANDIDATES * profile.lines);
        match kind {
            Kind::Evicted => {
                self.evicted += u64::from(extent.count);
                require(
                    self.evicted <= self.reserved + u64::from(profile.lines),
                    "more was evicted than was there",
                )
            }
            Kind::Reserved => {
                self.reserved += u64::from(extent.count);
                let source = if self.candidates == 0 {
                    command.extent()
                } else {
                    self.candidate
                };
                require(
                    source.contains(&extent) && self.reserved <= most_reserved,
                    "the blocks were not asked for",
                )
            }
            _ => {
                require(
                    command.extent().contains(&extent),
                    "the blocks were not asked for",
                )?;
                let skipped = extent.first - command.first;
                let in_order =
                    skipped == self.passed || (skipped > self.passed && !covers(command));
                self.passed = skipped + u64::from(extent.count);
                require(in_order, "the blocks are out of order")
            }
        }
    }

    fn finish(
        &mut self,
        profile: &Profile,
        command: &Command,
        record: &Record,
    ) -> Result<(), &'static str> {
        let passed = std::mem::take(self).passed;
        let status = record.status().ok_or("there is no such status")?;
        require(record.device == command.tag, "the tag is another command's")?;
        require(
            u64::from(record.count) >> profile.ticket_bits == 0,
            "the ticket is too wide",
        )?;
        let finding = record.finding();
        let canonical = Record::done(status, command.tag, record.ticket(), finding);
        require(
            *record == canonical && finding.confidence <= Detection::MAX_CONFIDENCE,
            "there is no such finding",
        )?;
        let whole = status != Status::Ok || !covers(command) || passed == u64::from(command.count);
        require(whole, "some blocks are not accounted for")
    }
}

fn require(holds: bool, otherwise: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// Whether the command's answer says something of every block of its extent.
fn covers(command: &Command) -> bool {
    use Opcode::{Access, Fill, Probe, Read};
    matches!(
        Opcode::decode(command.opcode),
        Some(Access | Probe | Fill | Read)
    )
}

fn answers(kind: Kind, opcode: Opcode, flags: Flags) -> bool {
    let reserves = flags.contains(Flags::ALLOCATE) || flags.contains(Flags::PREFETCH);
    match (opcode, kind) {
        (Opcode::Access, Kind::Reserved | Kind::Evicted) => reserves,
        (Opcode::Access, Kind::Candidate | Kind::Loop) => flags.contains(Flags::DETECT),
        (Opcode::Access | Opcode::Probe, Kind::Found)
        | (Opcode::Reserve, Kind::Reserved | Kind::Evicted)
        | (Opcode::Fill, Kind::Landed | Kind::Stale)
        | (Opcode::Release, Kind::Freed)
        | (Opcode::Read, Kind::Moved | Kind::Gone)
        | (Opcode::Invalidate, Kind::Dropped)
        | (Opcode::Demote, Kind::Demoted)
        | (Opcode::Resize, Kind::Evicted) => true,
        _ => false,
    }
}
