//! PostgreSQL's error codes.

macro_rules! sql_states {
    ($($code:literal $name:ident: $doc:literal,)*) => {
        /// The kind of an [`Error`](super::Error), with the code that PostgreSQL gives it.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum SqlState {
            $(#[doc = concat!("`", $code, "`: ", $doc)] $name,)*
        }

        impl SqlState {
            /// The first kind that has this SQLSTATE.
            pub fn of_code(code: &str) -> Option<Self> {
                [$(Self::$name,)*].into_iter().find(|state| state.code() == code)
            }

            /// The five characters of the SQLSTATE.
            pub fn code(self) -> &'static str {
                match self {
                    $(Self::$name => $code,)*
                }
            }
        }
    };
}

sql_states! {
    "08001" Unreachable: "a database, bucket or cluster does not answer.",
    "08P01" Protocol: "a client broke the protocol.",
    "0A000" Unsupported: "valid SQL that Cordon does not run.",
    "0A000" ResultChanged: "a prepared statement's columns are no longer those that were described.",
    "0LP01" InvalidGrant: "a grant that makes no sense, such as a cycle of roles.",
    "21000" Cardinality: "more rows than the place allows.",
    "22000" BadData: "a value that does not fit, or a rule that failed on one.",
    "22001" TextTooLong: "text longer than its column allows.",
    "22003" OutOfRange: "a number too large for its type.",
    "22012" DivisionByZero: "a division by zero.",
    "22021" BadEncoding: "bytes that are not text in the expected encoding.",
    "22023" BadArgument: "a bad argument or option.",
    "22P02" BadCast: "a value that cannot be read as the type asked for.",
    "22P03" BadBinary: "bytes that are no value of their type in binary form.",
    "22P04" BadFile: "a data file that breaks its format.",
    "23502" NotNull: "NULL in a NOT NULL column.",
    "23503" ForeignKey: "a broken foreign key.",
    "23505" Unique: "a repeated key.",
    "23514" Check: "a failed CHECK constraint.",
    "25001" InTransaction: "not possible inside a transaction.",
    "25006" ReadOnly: "a write to something read-only.",
    "25P01" NoTransaction: "only possible inside a transaction.",
    "25P02" FailedTransaction: "the transaction has failed and must be rolled back.",
    "25P03" IdleTransaction: "a transaction was left idle for too long.",
    "26000" UnknownStatement: "no prepared statement of that name.",
    "28000" LoginRefused: "a login that is refused whatever the password.",
    "28P01" LoginFailed: "a failed login.",
    "2BP01" StillNeeded: "something else depends on what would be dropped.",
    "34000" UnknownCursor: "no cursor or portal of that name.",
    "3B001" UnknownSavepoint: "no savepoint of that name.",
    "3D000" UnknownDatabase: "no such database.",
    "3F000" UnknownSchema: "no such schema.",
    "40001" RulesChanged: "another session changed the rules during the transaction.",
    "42501" Refused: "refused by a missing privilege or by a rule.",
    "42601" Syntax: "not SQL.",
    "42701" DuplicateColumn: "a column name used twice.",
    "42702" AmbiguousColumn: "a name that fits several columns.",
    "42703" UnknownColumn: "a column that does not exist, or is hidden.",
    "42704" UnknownObject: "no such role, rule, index or type.",
    "42704" UnknownSetting: "a setting that has not been set.",
    "42710" Duplicate: "a name that is taken.",
    "42712" DuplicateAlias: "a table name used twice in one FROM.",
    "42803" Grouping: "an aggregate where none may be, or a column that needs one.",
    "42804" WrongType: "an expression of the wrong type.",
    "42809" WrongKind: "a view where a table is needed, or the like.",
    "42883" UnknownFunction: "no function of that name for those arguments.",
    "42939" ReservedName: "a name that is reserved.",
    "42P01" UnknownTable: "no such table.",
    "42P02" UnknownParameter: "a parameter with no value.",
    "42P03" DuplicateCursor: "a cursor or portal of that name exists.",
    "42P05" DuplicateStatement: "a prepared statement of that name exists.",
    "42P06" DuplicateSchema: "a schema of that name exists.",
    "42P07" DuplicateTable: "a table, view or index of that name exists.",
    "42P10" BadColumnReference: "columns that are not what the clause needs.",
    "42P16" InvalidTable: "a table definition that makes no sense.",
    "42P17" InvalidRule: "a rule or view that is broken, clashes or loops.",
    "53100" DiskFull: "no room on the disk.",
    "53300" TooManyConnections: "the server has no room for another client.",
    "54000" TooLarge: "past a limit on size or memory.",
    "54001" TooComplex: "past a limit on nesting or plan size.",
    "55000" WrongState: "the object is not in a state that allows this.",
    "55006" InUse: "the object is in use.",
    "55P02" FixedSetting: "a setting that cannot be changed.",
    "55P03" Locked: "another writer holds the file.",
    "57014" Cancelled: "cancelled, or out of time.",
    "57P01" Shutdown: "the server is stopping.",
    "58030" Io: "a file could not be read or written.",
    "58P01" UnknownFile: "no such file.",
    "XX000" Internal: "a bug in Cordon or a library.",
    "XX001" Damaged: "damaged data.",
}

impl SqlState {
    /// Whether a value, rather than the statement or the system, caused the error.
    pub(crate) fn is_about_a_value(self) -> bool {
        self.code().starts_with("22") || self == Self::Cardinality
    }
}
