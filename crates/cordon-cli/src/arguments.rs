//! The commands and their flags.

use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgMatches, Args, Parser, Subcommand, ValueEnum};
use cordon::Options;
use cordon_files::OutputFormat;
use cordon_policy::ADMIN;
use cordon_process::{duration, size};

use crate::at_rest::{DumpArguments, RowCommand};
use crate::attest::AttestCommand;
use crate::cluster::ClusterArguments;
use crate::input::Script;
use crate::serve::ServeArguments;
use crate::verify::VerifyArguments;
use crate::worker::WorkerArguments;

/// Share sensitive tables under rules that you state once.
#[derive(Parser)]
#[command(name = "cordon", version, after_help = "Start with: cordon demo")]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Show what each of several roles sees of the same tables
    Demo {
        /// Keep the example database in this folder
        dir: Option<PathBuf>,
    },
    /// Run SQL, or start a shell; creates the database if it is missing
    Sql(Box<SqlArguments>),
    /// Load a CSV, TSV, JSON, JSON Lines or Parquet file into a table, whole or not at all
    Import(Box<ImportArguments>),
    /// Serve the database to PostgreSQL's clients
    Serve(Box<ServeArguments>),
    /// Grant the disclosure constraints of one of SCQL's column control lists, all or none
    Ccl {
        #[command(flatten)]
        database: DatabaseArguments,
        /// The list as JSON, or - for standard input
        #[arg(help_heading = None)]
        file: PathBuf,
    },
    /// Set a table's usage policy from one of TrustedFlow's policy files
    Usage {
        #[command(flatten)]
        database: DatabaseArguments,
        /// The policy as JSON or YAML, or - for standard input; its data_uuid names the table
        #[arg(help_heading = None)]
        file: PathBuf,
    },
    /// Work with the quotes of Intel SGX and TDX enclaves
    #[command(subcommand)]
    Attest(AttestCommand),
    /// Inside an enclave, run one operation on data that a server releases to it
    Worker(WorkerArguments),
    /// Look for rules that are broken, or that likely do not do what was meant
    Check(DatabaseArguments),
    /// Check a database's checksums, sealed rows and signatures, or an audit trail
    Verify(VerifyArguments),
    /// Copy the database as it is at one moment, even while a server writes to it
    Backup {
        /// The database file
        #[arg(value_name = "DB")]
        path: PathBuf,
        /// The copy to make; it is never overwritten
        file: PathBuf,
    },
    /// Write the whole file as SQL for sqlite3, with sealed rows still sealed
    Dump(DumpArguments),
    /// Take one sealed row out of a database, and check or open it elsewhere
    #[command(subcommand)]
    Row(RowCommand),
    /// Write a new secret key to FILE, and print the public key for CREATE ROLE ... KEY
    Keygen {
        /// The file to make; it is never overwritten
        file: PathBuf,
    },
    /// Print a script that completes cordon's commands and flags
    Completions {
        /// The shell that it is for
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub(crate) struct SqlArguments {
    #[command(flatten)]
    pub(crate) database: DatabaseArguments,
    /// Statements to run; may be repeated
    #[arg(short, long, value_name = "SQL", allow_hyphen_values = true, help_heading = None)]
    command: Vec<String>,
    /// A script to run, or - for standard input; may be repeated
    #[arg(short, long, help_heading = None)]
    file: Vec<PathBuf>,
    #[command(flatten)]
    pub(crate) cluster: ClusterArguments,
}

#[derive(Args)]
pub(crate) struct ImportArguments {
    #[command(flatten)]
    pub(crate) database: DatabaseArguments,
    /// The table; it is created if it is missing
    #[arg(help_heading = None)]
    pub(crate) table: String,
    /// The data file, or - for standard input
    #[arg(help_heading = None)]
    pub(crate) file: PathBuf,
    #[command(flatten)]
    pub(crate) reading: ReadingArguments,
}

#[derive(Args)]
#[command(next_help_heading = "Overriding what is detected")]
pub(crate) struct ReadingArguments {
    /// The kind of file
    #[arg(long, value_parser = ["csv", "tsv", "json", "jsonl", "parquet"])]
    file_format: Option<String>,
    /// The text encoding, such as utf-8, utf-16 or windows-1251
    #[arg(long)]
    encoding: Option<String>,
    /// The character between fields, or tab
    #[arg(long)]
    delimiter: Option<String>,
    /// Whether the first row names the columns
    #[arg(long, value_parser = ["true", "false"])]
    header: Option<String>,
    /// How many lines lie above the table
    #[arg(long, value_name = "N")]
    skip_lines: Option<String>,
    /// How to read a date such as 03/04/2024
    #[arg(long, value_parser = ["dmy", "mdy", "ymd"])]
    date_order: Option<String>,
    /// The character before a number's fraction
    #[arg(long, value_parser = [".", ","])]
    decimal_mark: Option<String>,
    /// A word that means NULL in every column
    #[arg(long, value_name = "WORD", allow_hyphen_values = true)]
    null: Option<String>,
    /// Columns to keep as text, with commas between; may be repeated
    #[arg(long, value_name = "COLUMNS")]
    text: Vec<String>,
    /// The size of the longest row, in MiB [default: 256]
    #[arg(long, value_name = "N")]
    max_row_mb: Option<String>,
}

#[derive(Args)]
pub(crate) struct DatabaseArguments {
    /// The database file: Cordon's own, or any SQLite database; an encrypted one's key is in CORDON_FILE_KEY
    #[arg(value_name = "DB")]
    pub(crate) path: PathBuf,
    #[command(flatten)]
    pub(crate) login: Login,
    /// SET ROLE before the first statement, to see what that role sees
    #[arg(long = "as", value_name = "ROLE")]
    pub(crate) as_role: Option<String>,
    /// Also obey this file of Trino's access-control rules, which is read again when it changes
    #[arg(long, value_name = "FILE")]
    rules: Option<PathBuf>,
    /// Also obey Open Policy Agent; the URL is that of the package, and ends like /v1/data/trino
    #[arg(long, value_name = "URL")]
    opa: Option<String>,
    /// Add a line to this file before and after each statement
    #[arg(long, value_name = "FILE")]
    audit: Option<PathBuf>,
    /// Try usage policies as if in an enclave with the measurements in this JSON file; for superusers
    #[arg(long, value_name = "FILE")]
    pub(crate) simulate_tee: Option<PathBuf>,
    /// How to print results
    #[arg(long, default_value = "table")]
    pub(crate) format: Format,
    #[command(flatten)]
    limits: LimitArguments,
}

#[derive(Args)]
pub(crate) struct Login {
    /// The role to log in as; its password comes from CORDON_PASSWORD or a prompt [default: admin]
    #[arg(long, value_name = "ROLE")]
    user: Option<String>,
    /// Log in with the secret key in this file
    #[arg(long, value_name = "FILE")]
    pub(crate) key_file: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Format {
    Table,
    Csv,
    Json,
    Markdown,
    ExcelCsv,
}

#[derive(Args)]
#[command(next_help_heading = "Limits")]
struct LimitArguments {
    /// The length of one statement [default: 32MiB]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_statement_size: Option<usize>,
    /// How deep brackets, subqueries, views and rules may nest [default: 200]
    #[arg(long, value_name = "N")]
    max_nesting_depth: Option<usize>,
    /// Operators in one expression; arithmetic counts 4, a join or UNION 10 [default: 10000]
    #[arg(long, value_name = "N")]
    max_operator_chain: Option<usize>,
    /// Expressions in a plan once views are expanded; a table counts 100 [default: 1000000]
    #[arg(long, value_name = "N")]
    max_plan_size: Option<usize>,
    /// The size of one computed value [default: 128MiB]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_value_size: Option<usize>,
    /// The memory that one statement may hold [default: 2GiB]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_memory: Option<usize>,
    /// The memory that all sessions may keep of stored tables, for repeated scans [default: 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_cache: Option<usize>,
    /// How long one statement may run, such as 30s, or 0 for no limit [default: 0, and 10min for serve]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    timeout: Option<Duration>,
    /// How long a writer waits for another [default: 5s]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    lock_timeout: Option<Duration>,
    /// How long OPA may take to answer [default: 5s]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    opa_timeout: Option<Duration>,
    /// How many parts of a query run at once [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    partitions: Option<u16>,
}

impl SqlArguments {
    /// Each `-c` and `-f`, in the order in which they were given.
    pub(crate) fn scripts(&self, matches: &ArgMatches) -> Vec<Script> {
        let positions = |flag| {
            matches.subcommand().and_then(|(_, matches)| matches.indices_of(flag)).into_iter().flatten()
        };
        let file =
            |path: &PathBuf| if path == "-" { Script::StandardInput } else { Script::File(path.clone()) };
        let commands = positions("command").zip(self.command.iter().cloned().map(Script::Text));
        let mut scripts: Vec<_> = commands.chain(positions("file").zip(self.file.iter().map(file))).collect();
        scripts.sort_by_key(|(position, _)| *position);
        scripts.into_iter().map(|(_, script)| script).collect()
    }
}

impl ReadingArguments {
    pub(crate) fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        let single = [
            ("file_format", &self.file_format),
            ("encoding", &self.encoding),
            ("delimiter", &self.delimiter),
            ("header", &self.header),
            ("skip_lines", &self.skip_lines),
            ("date_order", &self.date_order),
            ("decimal_mark", &self.decimal_mark),
            ("null", &self.null),
            ("max_row_mb", &self.max_row_mb),
        ];
        let given = single.into_iter().filter_map(|(name, value)| Some((name, value.as_deref()?)));
        given.chain(self.text.iter().map(|columns| ("text", columns.as_str())))
    }
}

impl Login {
    pub(crate) fn role(&self) -> &str {
        self.user.as_deref().unwrap_or(ADMIN)
    }

    pub(crate) fn is_given(&self) -> bool {
        self.user.is_some() || self.key_file.is_some()
    }
}

impl DatabaseArguments {
    pub(crate) fn has_timeout(&self) -> bool {
        self.limits.timeout.is_some()
    }

    pub(crate) fn options(&self) -> Options {
        let (mut options, given) = (Options::default(), &self.limits);
        let limits = &mut options.limits;
        limits.statement_bytes = given.max_statement_size.unwrap_or(limits.statement_bytes);
        limits.nesting_depth = given.max_nesting_depth.unwrap_or(limits.nesting_depth);
        limits.operator_chain = given.max_operator_chain.unwrap_or(limits.operator_chain);
        limits.plan_size = given.max_plan_size.unwrap_or(limits.plan_size);
        limits.value_bytes = given.max_value_size.unwrap_or(limits.value_bytes);
        limits.memory_bytes = given.max_memory.unwrap_or(limits.memory_bytes);
        options.cache_bytes = given.max_cache.unwrap_or(options.cache_bytes);
        options.statement_timeout = given.timeout.filter(|timeout| !timeout.is_zero());
        options.lock_timeout = given.lock_timeout.unwrap_or(options.lock_timeout);
        options.opa_timeout = given.opa_timeout.unwrap_or(options.opa_timeout);
        options.partitions = given.partitions.map(Into::into);
        (options.rules_file, options.opa_url) = (self.rules.clone(), self.opa.clone());
        options.audit_file = self.audit.clone();
        options
    }
}

impl From<Format> for OutputFormat {
    fn from(format: Format) -> Self {
        match format {
            Format::Table => Self::Table,
            Format::Csv => Self::Csv,
            Format::Json => Self::Json,
            Format::Markdown => Self::Markdown,
            Format::ExcelCsv => Self::ExcelCsv,
        }
    }
}
