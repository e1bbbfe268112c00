//! Disclosure constraints: two parties study their overlap, and where constraints end, approval begins.

use super::story::Step;

pub(super) const SETUP: &str = include_str!("study.sql");

pub(super) const STEPS: [Step; 9] = [
    (
        "Two parties, one study. The insurer lets the gym compute on columns that it may not see.",
        "insurer",
        "SHOW ACCESS ON insured",
    ),
    ("The gym cannot list the insured.", "gym", "SELECT email FROM insured"),
    (
        "It can learn about those whom both know. One member comes daily, too few to show.",
        "gym",
        "SELECT visits, count(*), avg(claims) FROM members JOIN insured USING (email) GROUP BY visits ORDER BY visits",
    ),
    (
        "Constraints judge the form of a query. They cannot stop two sums that differ by one person,\n\
         a run of comparisons, or a join with a table of guesses. Here are one person's claims:",
        "gym",
        "SELECT sum(claims) - sum(claims) FILTER (WHERE age < 70) AS oldest FROM insured",
    ),
    (
        "Against a party that may try that, the owner reviews each query.",
        "insurer",
        "ALTER TABLE insured SET (require_approval = true)",
    ),
    ("", "gym", "REQUEST QUERY overlap AS SELECT count(*) FROM members JOIN insured USING (email)"),
    ("", "gym", "RUN QUERY overlap"),
    ("", "insurer", "APPROVE QUERY overlap"),
    ("", "gym", "RUN QUERY overlap"),
];
