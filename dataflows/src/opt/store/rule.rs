//! The state of one ground rule, in 16 bytes.

use crate::opt::ids::{AtomId, END, RegionId};
use crate::plan::TemplateId;

/// Where a rule stands in tailoring.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::opt) enum Tailoring {
    /// It was made in this shot, and is still being simplified.
    New,
    /// It is in `D`.
    Deleted,
    /// It is outside `D`.
    Admitted,
    /// It was forgotten. The next rule of its template reuses its id and the place of its literals.
    Vacant,
}

/// Where a rule stands in the search for the live ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::opt) enum Liveness {
    /// It is in `D`, or a settled literal is false.
    Idle,
    /// The next search looks at it.
    Candidate,
    /// It needs this open atom, which is not reached. It is in the atom's list of watchers.
    Watching(AtomId),
    /// The search under way has found that it can fire, and has yet to give it a region.
    Found,
    /// It can fire, and is in this region.
    Live(RegionId),
}

/// The variant of a [`Liveness`]. Stored apart from the id, it shares a word with a rule's other flags.
#[derive(Clone, Copy)]
enum LivenessTag {
    Idle,
    Candidate,
    Watching,
    Found,
    Live,
}

pub(crate) struct Rule {
    pub template: TemplateId,
    /// The position of its first literal in the store.
    pub(super) start: u32,
    pub(in crate::opt) tailoring: Tailoring,
    /// Whether its id is among the candidates of the next search. This outlasts a forgotten rule, so that the
    /// next rule with the id is not listed twice.
    pub(in crate::opt) queued: bool,
    /// A [`Liveness`], packed. Only [`Rule::liveness`] and [`Rule::set_liveness`] use these two.
    liveness_tag: LivenessTag,
    liveness_id: u32,
}

impl Rule {
    #[inline]
    pub(super) fn new(template: TemplateId, start: usize) -> Self {
        Self {
            template,
            start: start as u32,
            tailoring: Tailoring::New,
            queued: false,
            liveness_tag: LivenessTag::Idle,
            liveness_id: END,
        }
    }

    #[inline(always)]
    pub(in crate::opt) fn liveness(&self) -> Liveness {
        match self.liveness_tag {
            LivenessTag::Idle => Liveness::Idle,
            LivenessTag::Candidate => Liveness::Candidate,
            LivenessTag::Watching => Liveness::Watching(AtomId(self.liveness_id)),
            LivenessTag::Found => Liveness::Found,
            LivenessTag::Live => Liveness::Live(RegionId(self.liveness_id)),
        }
    }

    /// The caller keeps the lists of watchers and of candidates in step.
    #[inline(always)]
    pub(in crate::opt) fn set_liveness(&mut self, liveness: Liveness) {
        (self.liveness_tag, self.liveness_id) = match liveness {
            Liveness::Idle => (LivenessTag::Idle, END),
            Liveness::Candidate => (LivenessTag::Candidate, END),
            Liveness::Watching(atom) => (LivenessTag::Watching, atom.0),
            Liveness::Found => (LivenessTag::Found, END),
            Liveness::Live(region) => (LivenessTag::Live, region.0),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_gives_back_the_liveness_that_was_set() {
        let mut rule = Rule::new(TemplateId(0), 0);
        assert_eq!(rule.liveness(), Liveness::Idle);
        for liveness in [
            Liveness::Watching(AtomId(3)),
            Liveness::Found,
            Liveness::Live(RegionId(3)),
            Liveness::Candidate,
            Liveness::Idle,
        ] {
            rule.set_liveness(liveness);
            assert_eq!(rule.liveness(), liveness);
        }
    }
}
