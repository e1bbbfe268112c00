//! What the derivation knows of a value, and of a relation.

use std::collections::BTreeSet;
use std::sync::Arc;

use cordon_policy::disclosure::{Constraint, Label};

/// One use of a table in a plan. A table that is named twice has two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ScanId(pub(super) usize);

/// A column of a scan.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Source {
    pub(super) scan: ScanId,
    pub(super) column: Arc<str>,
}

/// A part of SQL as a message names it, such as `WHERE` or `a comparison`.
pub(super) type Construct = &'static str;

#[derive(Clone, Debug)]
pub(super) struct Value {
    pub(super) label: Label,
    /// The columns that keep it from being PLAINTEXT.
    pub(super) causes: BTreeSet<Source>,
    /// The construct that last had a say in its label, if it is no longer its column's own.
    pub(super) through: Option<Construct>,
    pub(super) form: Form,
    /// Whether it depends on its causes in one row alone, so that releasing those there releases it.
    pub(super) is_row_wise: bool,
    /// A protected column that it derives from, released or not.
    pub(super) taint: Option<Source>,
}

/// How a value is built from stored columns. One is several sources after `UNION ALL`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Constant,
    Stored(BTreeSet<Source>),
    /// From that one and constants.
    OfOne(BTreeSet<Source>),
    /// An equality of two.
    Equality,
    Other,
}

/// Something that decided which rows a relation has, and that the caller may not see.
#[derive(Clone, Debug)]
pub(super) struct Condition {
    pub(super) clause: Construct,
    pub(super) value: Value,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Rows {
    pub(super) columns: Vec<Value>,
    pub(super) conditions: Vec<Condition>,
    /// The scans whose rows an aggregation above could count.
    pub(super) traced: BTreeSet<ScanId>,
    pub(super) contents: Contents,
    /// Whether it is the one row of an aggregation without `GROUP BY`.
    pub(super) is_total: bool,
}

/// What a relation is made of.
#[derive(Clone, Debug, Default)]
pub(super) struct Contents {
    pub(super) is_constrained: bool,
    /// The next two leave out what was joined as a total, which multiplies no rows.
    pub(super) constrained_tables: BTreeSet<String>,
    pub(super) is_generated: bool,
}

impl Value {
    pub(super) fn plain(form: Form) -> Self {
        Self {
            label: Label::PLAINTEXT,
            causes: BTreeSet::new(),
            through: None,
            form,
            is_row_wise: true,
            taint: None,
        }
    }

    pub(super) fn stored(source: Source, label: Label) -> Self {
        let taint = (!label.is_plaintext()).then(|| source.clone());
        Self {
            label,
            causes: taint.iter().cloned().collect(),
            taint,
            ..Self::plain(Form::Stored([source].into()))
        }
    }

    /// What `construct` makes of all of `inputs`, if it releases nothing.
    pub(super) fn merge<'a>(
        inputs: impl IntoIterator<Item = &'a Self> + Clone,
        construct: Construct,
    ) -> Self {
        let all = || inputs.clone().into_iter();
        let label = Label::merge(all().map(|input| input.label));
        // What made an input UNKNOWN explains more than what was done with it since.
        let culprit = all().find(|input| input.label == Label::UNKNOWN).and_then(|input| input.through);
        Self {
            label,
            causes: all().flat_map(|input| input.causes.iter().cloned()).collect(),
            through: culprit.or(Some(construct)).filter(|_| !label.is_plaintext()),
            form: all().map(|input| &input.form).fold(Form::Constant, Form::combine),
            is_row_wise: all().all(|input| input.is_row_wise),
            taint: all().find_map(|input| input.taint.clone()),
        }
    }

    /// What `construct` makes of `inputs`, if that is UNKNOWN unless they are all PLAINTEXT.
    pub(super) fn unless_plaintext(inputs: &[Self], construct: Construct) -> Self {
        Self::merge(inputs, construct).blinded(construct).detached()
    }

    pub(super) fn is_plaintext(&self) -> bool {
        self.label.is_plaintext()
    }

    pub(super) fn release(&mut self) {
        *self = Self { taint: self.taint.take(), ..Self::plain(self.form.clone()) };
    }

    /// Makes it UNKNOWN for good, unless it is PLAINTEXT.
    pub(super) fn blind(&mut self, construct: Construct) {
        if self.is_plaintext() {
            return;
        }
        if self.label != Label::UNKNOWN || self.through.is_none() {
            self.through = Some(construct);
        }
        (self.label, self.is_row_wise) = (Label::UNKNOWN, false);
    }

    #[must_use]
    pub(super) fn blinded(mut self, construct: Construct) -> Self {
        self.blind(construct);
        self
    }

    /// The same label on something that is no longer a stored column, nor made of one in one row.
    #[must_use]
    pub(super) fn detached(self) -> Self {
        Self { form: Form::Other, is_row_wise: self.is_plaintext(), ..self }
    }

    pub(super) fn stored_as(&self) -> Option<&BTreeSet<Source>> {
        if let Form::Stored(sources) = &self.form { Some(sources) } else { None }
    }

    pub(super) fn is_countable(&self) -> bool {
        self.label != Label::UNKNOWN && matches!(self.form, Form::Stored(_) | Form::OfOne(_) | Form::Equality)
    }

    pub(super) fn may_sort(&self) -> bool {
        self.is_plaintext() || (self.label.has(Constraint::Rank) && self.stored_as().is_some())
    }

    /// The scans that an aggregation relies on if it releases this, or clears it.
    pub(super) fn scans(&self) -> impl Iterator<Item = ScanId> {
        self.causes.iter().map(|source| source.scan)
    }
}

impl Form {
    fn combine(self, next: &Self) -> Self {
        match (self, next) {
            (Self::Constant, Self::Stored(one) | Self::OfOne(one)) => Self::OfOne(one.clone()),
            (Self::OfOne(one), Self::Stored(other) | Self::OfOne(other)) if one == *other => Self::OfOne(one),
            (form @ (Self::Constant | Self::OfOne(_)), Self::Constant) => form,
            _ => Self::Other,
        }
    }
}

impl Rows {
    /// Rows that come from no table.
    pub(super) fn generated(width: usize) -> Self {
        let contents = Contents { is_generated: true, ..Contents::default() };
        Self { columns: vec![Value::plain(Form::Other); width], contents, ..Self::default() }
    }

    /// Every label and row condition that is not PLAINTEXT becomes UNKNOWN.
    pub(super) fn blind(&mut self, construct: Construct) {
        self.columns.iter_mut().for_each(|column| column.blind(construct));
        self.blind_conditions(construct);
    }

    pub(super) fn blind_conditions(&mut self, construct: Construct) {
        self.conditions.iter_mut().for_each(|condition| condition.value.blind(construct));
    }

    /// Whether an aggregation of these rows could count the source rows of `value`.
    pub(super) fn traces(&self, value: &Value) -> bool {
        value.scans().all(|scan| self.traced.contains(&scan))
    }
}

impl Contents {
    pub(super) fn add(&mut self, other: &Self) {
        self.is_constrained |= other.is_constrained;
        self.is_generated |= other.is_generated;
        self.constrained_tables.extend(other.constrained_tables.iter().cloned());
    }

    /// What is left of it to multiply the rows of a relation that joins it as a total.
    pub(super) fn as_total(&self) -> Self {
        Self { is_constrained: self.is_constrained, ..Self::default() }
    }
}

impl Condition {
    /// The row condition that a conjunct of `clause` is, unless it is PLAINTEXT or has COMPARE.
    pub(super) fn of(clause: Construct, value: Value) -> Option<Self> {
        (!value.label.allows(Constraint::Compare)).then_some(Self { clause, value })
    }
}
