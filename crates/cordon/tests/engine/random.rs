//! Seeded choices for the property tests. `CORDON_SEEDS` sets how many seeds they try.

pub(crate) fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("CORDON_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

pub(crate) struct Dice(fastrand::Rng);

impl Dice {
    pub(crate) fn new(seed: u64) -> Self {
        Self(fastrand::Rng::with_seed(seed))
    }

    pub(crate) fn below(&mut self, limit: usize) -> usize {
        self.0.usize(..limit)
    }

    pub(crate) fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    pub(crate) fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// A small number, or NULL.
    pub(crate) fn number(&mut self) -> Option<i64> {
        (!self.one_in(6)).then(|| self.0.i64(0..6))
    }

    /// One of the templates of `name` in `grammar`, with each `<other>` in it expanded in turn.
    /// Once `depth` is used up, only a name's first template is taken, so that one must not recurse.
    pub(crate) fn expand(&mut self, grammar: &[(&str, &[&str])], name: &str, depth: usize) -> String {
        let (_, templates) = grammar.iter().find(|(known, _)| *known == name).unwrap();
        let mut text = if depth == 0 { templates[0] } else { self.pick(templates) }.to_owned();
        for (other, _) in grammar {
            while text.contains(&format!("<{other}>")) {
                let is_leaf = other.starts_with(char::is_uppercase);
                let part = self.expand(grammar, other, if is_leaf { 1 } else { depth.saturating_sub(1) });
                text = text.replacen(&format!("<{other}>"), &part, 1);
            }
        }
        text
    }
}

pub(crate) fn literal(number: Option<i64>) -> String {
    number.map_or("NULL".into(), |number| number.to_string())
}
