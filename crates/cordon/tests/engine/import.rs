//! Imports are writes like any other: under the rules, and whole or not at all.

use cordon::{Import, Result};

use crate::support::{Ask, Scratch};

const SETUP: &str = "
    CREATE ROLE ana; CREATE ROLE ben;
    CREATE TABLE visits (id INT PRIMARY KEY, ward TEXT NOT NULL, hours INT DEFAULT 1 CHECK (hours < 24));
    GRANT INSERT ON visits TO ana;
    CREATE ROW FILTER east ON visits USING (ward IS DISTINCT FROM 'west')";

async fn import(scratch: &Scratch, role: &str, table: &str, content: &str) -> Result<Option<u64>> {
    let import = Import::open(table, scratch.write("data.csv", content), [])?;
    Ok(scratch.session(role).await.import(import).await?.rows_affected())
}

/// More good rows than one batch holds, so that some are stored before `last` is met.
fn ending_in(last: &str) -> String {
    format!("id,ward,hours\n{}{last}\n", (1..=9000).map(|id| format!("{id},east,2\n")).collect::<String>())
}

#[tokio::test]
async fn a_new_table_takes_its_types_from_the_file() {
    let scratch = Scratch::new("CREATE SCHEMA s").await;
    assert_eq!(
        import(&scratch, "admin", "S.Zips", "Zip,Big,Rate\n00501,18446744073709551615,1.50\n").await,
        Ok(Some(1))
    );
    assert_eq!(
        scratch.session("admin").await.rows("SELECT zip, big, rate FROM s.zips").await,
        ["00501 18446744073709551615 1.50"]
    );

    import(&scratch, "admin", "x; DROP TABLE s.zips", "a\n1\n").await.unwrap();
    assert_eq!(
        scratch.session("admin").await.rows("SELECT count(*) FROM \"x; DROP TABLE s.zips\", s.zips").await,
        ["1"]
    );
}

#[tokio::test]
async fn an_existing_table_takes_columns_by_name_and_fills_in_defaults() {
    let scratch = Scratch::new(SETUP).await;
    assert_eq!(import(&scratch, "ana", "visits", "Ward,ID\neast,7\n").await, Ok(Some(1)));
    assert_eq!(scratch.session("admin").await.rows("SELECT * FROM visits").await, ["7 east 1"]);
}

#[tokio::test]
async fn one_bad_row_leaves_the_file_as_it_was() {
    let scratch = Scratch::new(SETUP).await;
    let before = scratch.dump();
    for (role, table, last, state, told) in [
        ("ana", "visits", "x,east,2", "22P02", "line 9002, column 1"),
        ("ana", "visits", "0,east", "22P04", "line 9002"),
        ("ana", "visits", "1,east,2", "23505", "line 9002"),
        ("ana", "visits", "0,,2", "23502", "line 9002"),
        ("ana", "visits", "0,east,25", "23514", "line 9002"),
        ("ana", "visits", "0,west,2", "42501", "row filter east"),
        ("ben", "visits", "0,east,2", "42501", "INSERT"),
        ("ana", "fresh", "0,east,2", "42501", "CREATE"),
        ("admin", "fresh", "0,east,2,extra", "22P04", "line 9002"),
    ] {
        let error = import(&scratch, role, table, &ending_in(last)).await.unwrap_err();
        assert!(error.state().code() == state && error.message().contains(told), "{last}: {error:?}");
        assert_eq!(scratch.dump(), before);
    }
    assert_eq!(import(&scratch, "ana", "visits", &ending_in("0,east,2")).await, Ok(Some(9001)));
}
