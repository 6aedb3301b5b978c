//! Changes the rules of a session. It is a restart from a snapshot in memory, so both carry over the same.

use std::mem::replace;
use std::sync::Arc;

use overground_dataflows::plan::PredicateId;

use super::Session;
use super::facts::Past;
use super::mistakes::Mistakes;
use super::questions::Asker;
use super::revisit::LastShot;
use super::state::{self, Restored, SessionView};
use crate::error::{Error, ErrorKind};
use crate::input::{self, Parsed, TableRows};
use crate::program::Program;
use crate::setup::Setup;

impl Session {
    /// Goes on with other rules, and the same options. The facts, the past and the numbering stay, as after a restart on a
    /// [state](crate::Options::state). The last shot is answered again, for [`reasons`](Session::reasons). If that
    /// fails, the old rules go on.
    pub fn reload(&mut self, program: &Program) -> Result<(), Error> {
        if self.setup.options.cluster.is_some() {
            return Err(Error::new(ErrorKind::Options, "a cluster cannot reload its rules; restart each process"));
        }
        let mut setup = Setup::new(program, self.setup.options.clone())?;
        setup.limit = self.setup.limit;
        input::standing_questions(&setup)?;
        self.prepare_snapshot();
        let Self { facts, past, shown, current, last, .. } = &*self;
        let view = SessionView { setup: &self.setup, facts, past, shown, current, rules: last.rules };
        let Restored { facts, past: earlier, .. } = state::carry_over(&view, &mut setup)?;
        let (past, tables) = (Past::new(&setup), self.facts.input_tables());
        *past.numbered.lock() = self.numbered_in(&setup);

        self.leave_engine();
        let old = (replace(&mut self.setup, setup), replace(&mut self.facts, facts), replace(&mut self.past, past));
        self.earlier_past = Some(earlier);
        self.load_past(tables);
        // A shot that is only cut short says nothing against the rules.
        if let Some(error) = self.refresh().err().filter(|error| error.kind() != ErrorKind::State) {
            self.leave_engine();
            (self.setup, self.facts, self.past) = old;
            return Err(error);
        }
        self.store.iter_mut().for_each(|store| store.follow(&self.setup));
        (self.asker, self.mistakes) = (Asker::default(), Mistakes::new(self.shots > 0));
        self.warned.clear();
        Ok(())
    }

    /// Drops all that knows the predicates and the symbols of the current rules, but for the facts and the past.
    fn leave_engine(&mut self) {
        self.supervisor.start_anew();
        self.watches.forget();
        self.last = LastShot { is_at_hand: false, ..self.last };
    }

    /// The columns that have `@seq`, by the predicates of another setup.
    fn numbered_in(&self, setup: &Setup) -> Vec<(PredicateId, usize)> {
        let numbered = self.past.numbered.lock();
        let of_signature = self.setup.lowered.signatures.iter().flat_map(|(signature, id)| {
            numbered.iter().filter(move |(other, _)| other == id).map(move |&(_, column)| (signature, column))
        });
        of_signature
            .filter_map(|(signature, column)| Some((*setup.lowered.signatures.get(signature)?, column)))
            .collect()
    }

    /// Puts the windows back where the last time point has left them, as a snapshot must allow revisiting that.
    pub(super) fn prepare_snapshot(&mut self) {
        self.load_past(None);
        if !self.last.is_at_hand && self.facts.clock.points > 0 {
            let time = self.past.return_to_last(&mut self.facts, true);
            self.past.leave_last(time);
        }
    }

    /// Gives the facts the input tables that the last shot has had, and then loads the past, unless that has been done.
    pub(crate) fn load_past(&mut self, tables: Option<Arc<TableRows>>) {
        if let Some(tables) = tables.filter(|_| self.facts.input_tables().is_none() && self.shots > 0) {
            self.restore_tables(&tables);
            self.past.start(&self.facts);
        }
        if let Some(earlier) = self.earlier_past.take() {
            earlier.load(&self.setup, &mut self.facts, &mut self.past, &mut self.supervisor);
        }
    }

    /// Tables that cannot be read are left to the next shot, which is refused with the cause.
    fn restore_tables(&mut self, tables: &Arc<TableRows>) {
        let mut parsed = Parsed::default();
        if input::read_tables(tables, &self.setup, &mut parsed).is_ok() && !parsed.undeclared.is_empty() {
            self.declare(parsed.undeclared);
            return self.restore_tables(tables);
        }
        if let Some(rows) = parsed.tables {
            self.facts.restore_tables(rows, self.setup.limit);
        }
    }
}
