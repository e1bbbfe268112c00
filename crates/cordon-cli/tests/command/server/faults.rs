//! Kills, a full disk, damage and backups. No acknowledged write is lost, and no damage is served.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio_postgres::Client;

use super::{Ask, Server};
use crate::Folder;
use crate::random::{Dice, seeds};

const TABLES: [&str; 3] = ["plain", "summed", "sealed"];
const UNLOCKED: &str = "--key-file admin.key";

fn database(environment: &str) -> Folder {
    let folder = Folder::new();
    let tables = TABLES.map(|name| format!("CREATE TABLE {name} (id INT PRIMARY KEY, body TEXT);")).concat();
    let setup = format!(
        "ALTER ROLE admin KEY '{}'; CREATE USER ana PASSWORD 'ana-secret'; {tables} GRANT ALL ON plain, summed, sealed TO ana;
         ALTER TABLE summed ENABLE CHECKSUMS; ALTER TABLE sealed ENABLE ENCRYPTION",
        folder.ok("cordon keygen admin.key").trim()
    );
    folder.sql(environment, "", &setup).rows();
    folder
}

/// One transaction that gives each table the row `id`.
fn insert(id: usize) -> String {
    TABLES.map(|name| format!("INSERT INTO {name} VALUES ({id}, repeat('{id}.', 400));")).concat()
}

/// Writes from `first` on until one fails, and gives that one's id.
async fn write_until_refused(client: Client, first: usize) -> (usize, tokio_postgres::Error) {
    let mut id = first;
    loop {
        match client.batch_execute(&insert(id)).await {
            Ok(()) => id += 1,
            Err(refusal) => return (id, refusal),
        }
    }
}

/// How many transactions `file` holds. They must be the first so many, each whole, and the file sound.
fn transactions(folder: &Folder, environment: &str, file: &str) -> usize {
    let counts = TABLES.map(|name| {
        format!("SELECT count(*) AS n, coalesce(max(id) + 1, 0) AS next FROM {name} WHERE body = repeat(id || '.', 400)")
    });
    let counts = folder
        .feed(&format!("{environment} cordon sql {file} {UNLOCKED} --format csv"), counts.join(" UNION "));
    assert!(folder.ok(&format!("{environment} cordon verify {file}")).contains("No faults"));
    let [row] = counts.rows()[..] else { panic!("the tables differ: {counts:?}") };
    let (count, next) = row.split_once(',').unwrap();
    assert_eq!(count, next);
    count.parse().unwrap()
}

#[tokio::test]
async fn a_kill_loses_no_acknowledged_write() {
    let (mut folder, mut stored) = (database(""), 0);
    for seed in seeds(6) {
        let mut server = Server::on_existing(folder, "", UNLOCKED);
        let writer = tokio::spawn(write_until_refused(server.connect("ana").await, stored));
        tokio::time::sleep(Duration::from_millis(200 + Dice::new(seed).below(400) as u64)).await;
        server.process.kill();
        let (unanswered, _) = writer.await.unwrap();
        folder = server.folder;
        stored = transactions(&folder, "", "main.db");
        assert!(
            stored == unanswered || stored == unanswered + 1,
            "{unanswered} were acknowledged, and {stored} are stored"
        );
    }
    assert!(stored > 0);
}

/// A limit on the size of files stands in for the disk, which only root could make small.
#[tokio::test]
async fn a_full_disk_refuses_the_write_and_harms_nothing() {
    let mut server = Server::on_existing(database(""), "trap '' XFSZ; ulimit -f 1200;", UNLOCKED);
    let (refused, error) = write_until_refused(server.connect("ana").await, 0).await;
    assert!(refused > 0 && ["53100", "58030"].contains(&error.code().unwrap().code()), "{error:?}");
    assert_eq!(server.connect("ana").await.rows("SELECT count(*) FROM sealed").await, [refused.to_string()]);
    server.process.kill();
    server.folder.sql("", UNLOCKED, &insert(refused)).rows();
    assert_eq!(transactions(&server.folder, "", "main.db"), refused + 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_of_a_busy_server_is_one_moment_of_it() {
    for environment in ["", "export CORDON_FILE_KEY=words;"] {
        let mut server = Server::on_existing(database(environment), environment, UNLOCKED);
        let ana = server.connect("ana").await;
        ana.rows(&insert(0)).await;
        let (writer, folder) = (tokio::spawn(write_until_refused(ana, 1)), &server.folder);
        let copies = ["1.db", "2.db"].map(|copy| {
            folder.ok(&format!("{environment} cordon backup main.db {copy}"));
            transactions(folder, environment, copy)
        });
        server.process.kill();
        assert!(
            0 < copies[0] && copies[0] <= copies[1] && copies[1] <= writer.await.unwrap().0 + 1,
            "{copies:?}"
        );
        folder.run(&format!("{environment} cordon backup main.db 1.db")).fails_with("exists");
        assert_eq!(transactions(folder, environment, "1.db"), copies[0]);
        assert_eq!(folder.run("grep -q 'SQLite format' 1.db").status == 0, environment.is_empty());
        assert_eq!(folder.ok("stat -c %a 1.db*"), "600\n");
    }
}

#[test]
fn damage_is_never_served_from_a_sealed_or_checksummed_table() {
    let folder = database("");
    let fill =
        |name| format!("INSERT INTO {name} SELECT n, repeat(n || '.', 60) FROM generate_series(1, 200) n;");
    folder.sql("", UNLOCKED, &(fill("summed") + &fill("sealed"))).rows();
    let read = |name| folder.sql("", UNLOCKED, &format!("SELECT * FROM {name}"));
    let (sound, truth, mut refusals) =
        (std::fs::read(folder.path("main.db")).unwrap(), read("sealed").out, 0);
    let true_lines: BTreeSet<_> = truth.lines().collect();
    for seed in seeds(20) {
        let (mut dice, mut bytes) = (Dice::new(seed), sound.clone());
        let place = dice.below(bytes.len());
        match seed % 4 {
            0 => bytes.truncate(place.max(1)),
            1 => bytes[place..].iter_mut().take(512).for_each(|byte| *byte = 0),
            _ => bytes[place] ^= 1 << dice.below(8),
        }
        folder.ok("rm -f main.db*");
        folder.write("main.db", bytes);
        let (sealed, summed) = (read("sealed"), read("summed"));
        // Checksums do not show a missing row.
        assert!(sealed.status == 1 || sealed.out == truth, "seed {seed}: {sealed:?}");
        for answer in [sealed, summed] {
            assert!(
                answer.out.lines().all(|line| true_lines.contains(line)) && !answer.err.contains("XX000"),
                "seed {seed}: {answer:?}"
            );
            refusals += answer.status;
        }
    }
    assert!(refusals > 10, "only {refusals} reads met damage");
}
