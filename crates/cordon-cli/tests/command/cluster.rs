//! A scheduler and executors as processes.

#[path = "../../../cordon/tests/engine/tpch_data.rs"]
mod tpch_data;

use std::time::Duration;

use parquet::arrow::ArrowWriter;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::listener::{Listener, silent_port};
use crate::{Folder, Output, s3};

const NUMBERS: &str = "
    CREATE EXTERNAL TABLE numbers STORED AS CSV LOCATION 'numbers'; CREATE ROLE ana; GRANT SELECT ON numbers TO ana;
    CREATE TABLE allowed AS SELECT 1 AS k; CREATE ROW FILTER f ON numbers USING (k IN (SELECT k FROM allowed)) RUN AS admin";

struct Cluster {
    executors: Vec<Listener>,
    scheduler: Listener,
    folder: Folder,
}

impl Cluster {
    fn start(folder: Folder, executors: usize, environment: &str, flags: &str) -> Self {
        let start = |line: &str| {
            Listener::start(
                folder
                    .command("sh")
                    .args(["-c", &format!("{environment} exec cordon-cluster {line} {flags}")]),
            )
        };
        let scheduler = start("scheduler --listen 127.0.0.1:0");
        let executor =
            format!("executor --scheduler 127.0.0.1:{} --listen 127.0.0.1:0 --tasks 1", scheduler.port);
        Self { executors: (0..executors).map(|_| start(&executor)).collect(), scheduler, folder }
    }

    fn flag(&self) -> String {
        format!("--cluster 127.0.0.1:{}", self.scheduler.port)
    }

    fn sql(&self, flags: &str, sql: &str) -> Output {
        self.folder.sql("", &format!("{} {flags}", self.flag()), sql)
    }

    fn sends(&self, flags: &str, sql: &str) -> bool {
        self.sql(flags, &format!("EXPLAIN {sql}")).rows().concat().contains("Runs on the cluster")
    }

    /// How many files of rows the executors hold.
    fn files(&self) -> usize {
        self.folder.run("find cordon-executor-* -type f").out.lines().count()
    }
}

/// With `numbers`: 0 to 7999 in eight files, of which `ana` sees every fourth.
fn numbers() -> Folder {
    let folder = Folder::new();
    for file in 0..8 {
        let rows: String = (file * 1000..file * 1000 + 1000).map(|n| format!("{n},{}\n", n % 4)).collect();
        folder.write(&format!("numbers/{file}.csv"), format!("n,k\n{rows}"));
    }
    folder.sql("", "", NUMBERS).rows();
    folder
}

fn soon(what: &str, holds: impl Fn() -> bool) {
    let after_a_pause = |_| {
        std::thread::sleep(Duration::from_millis(100));
        holds()
    };
    assert!((0..600).any(after_a_pause), "{what}");
}

#[test]
fn tpch_under_rules_and_constraints_gives_one_machines_rows() {
    let (folder, mut setup) = (Folder::new(), String::new());
    for (name, batches) in tpch_data::tables() {
        for (number, part) in batches.iter().enumerate() {
            let mut writer = ArrowWriter::try_new(Vec::new(), part.schema(), None).unwrap();
            writer.write(part).unwrap();
            folder.write(&format!("{name}/{number}.parquet"), writer.into_inner().unwrap());
        }
        setup += &format!("CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '{name}';");
    }
    setup += tpch_data::RULES;
    setup += "CREATE ROLE partner; GRANT SELECT ON customer, nation TO partner; GRANT SELECT PLAINTEXT_AFTER_JOIN(o_custkey),
        SELECT PLAINTEXT_AFTER_GROUP_BY(o_orderdate), SELECT PLAINTEXT_AFTER_AGGREGATE(o_totalprice) ON orders TO partner";
    folder.sql("", "", &setup).rows();
    let mut cluster = Cluster::start(folder, 2, "", "");

    let constrained = [
        "SELECT o_orderdate, sum(o_totalprice) FROM orders GROUP BY 1",
        "SELECT c_name, max(o_totalprice) FROM orders JOIN customer ON c_custkey = o_custkey GROUP BY 1",
    ];
    let queries = (1..=22).map(|number| ("--as analyst --partitions 3", tpch_data::query(number)));
    for (flags, sql) in queries.chain(constrained.map(|sql| ("--as partner", sql.into()))) {
        let (here, there) = (cluster.folder.sql("", flags, &sql), cluster.sql(flags, &sql));
        let (mut here, mut there) = (here.rows(), there.rows());
        here.sort_unstable();
        there.sort_unstable();
        assert!(
            !here.is_empty() && here == there && cluster.sends(flags, &sql),
            "{sql}\n{here:?}\n{there:?}"
        );
    }
    cluster.sql("--as partner", "SELECT o_totalprice FROM orders").fails_with("42501");
    for executor in &mut cluster.executors {
        executor.kill();
        assert!(executor.wait().1.contains("ran a task"));
    }
}

#[test]
fn small_plain_tables_travel_and_sealed_or_large_ones_do_not() {
    let cluster = Cluster::start(numbers(), 1, "", "");
    let count = "SELECT count(*) FROM numbers";
    assert!(cluster.sends("--as ana", count) && !cluster.sends("", "SELECT * FROM allowed"));
    assert_eq!(cluster.sql("--as ana", count).rows(), ["2000"]);
    cluster.sql("", "CREATE TABLE large AS SELECT n FROM generate_series(1, 100001) n").rows();
    assert!(!cluster.sends("", "SELECT count(*) FROM numbers JOIN large USING (n)"));
    assert_eq!(
        cluster.sql("", "CREATE TABLE copy AS SELECT * FROM numbers; SELECT count(*) FROM copy").rows(),
        ["8000"]
    );

    let key = cluster.folder.ok("cordon keygen admin.key");
    cluster.sql("", &format!("ALTER ROLE admin LOGIN KEY '{}'", key.trim())).rows();
    cluster.sql("--key-file admin.key", "ALTER TABLE allowed ENABLE ENCRYPTION").rows();
    let (flags, explain) = ("--key-file admin.key --as ana", format!("EXPLAIN {count}"));
    assert!(cluster.sql(flags, &explain).rows().concat().contains("Runs on this machine"));
    assert_eq!(cluster.sql(flags, count).rows(), ["2000"]);
    soon("the jobs' files stay", || cluster.files() == 0);
}

#[test]
fn executors_read_a_bucket_with_their_own_keys() {
    let folder = numbers();
    folder.ok("mkdir lake; cp -r numbers lake");
    folder.sql("", "", "COPY numbers TO 'lake/all.parquet'").rows();
    let bucket = s3::serve_lake(&folder);
    let tables = s3::table("text", "CSV", "numbers/", bucket.port)
        + &s3::table("columns", "PARQUET", "all.parquet", bucket.port);
    folder.sql(s3::KEYS, "", &tables).rows();
    let (with_keys, without) =
        (Cluster::start(folder, 1, s3::KEYS, ""), Cluster::start(Folder::new(), 1, "", ""));
    let join = |cluster: &Cluster| {
        with_keys.folder.sql(s3::KEYS, &cluster.flag(), "SELECT count(*) FROM text JOIN columns USING (n)")
    };
    assert_eq!(join(&with_keys).rows(), ["8000"]);
    join(&without).fails_with("no credentials");
}

#[test]
fn an_executor_that_dies_costs_the_query_time_or_its_whole_result() {
    let mut cluster = Cluster::start(numbers(), 2, "", "");
    let slow = "SELECT a.k, count(*) FROM numbers a JOIN numbers b ON a.n + b.n > -1 AND b.n < 1000 GROUP BY 1 ORDER BY 1";
    let (folder, flag) = (&cluster.folder, cluster.flag());
    for is_last in [false, true] {
        let mut victim = cluster.executors.pop().unwrap();
        let answer = std::thread::scope(|threads| {
            let query = threads.spawn(|| folder.sql("", &flag, slow));
            // The survivor has one line already, for the first job.
            (0..=usize::from(is_last)).for_each(|_| assert!(victim.next_line().contains("ran a task")));
            victim.kill();
            query.join().unwrap()
        });
        match is_last {
            false => assert_eq!(answer.rows(), ["0,2000000", "1,2000000", "2,2000000", "3,2000000"]),
            true => answer.fails_with("08001"),
        }
    }
}

#[test]
fn a_cluster_that_cannot_serve_is_an_error_and_no_fall_back() {
    let mut cluster = Cluster::start(numbers(), 0, "", "");
    let count = "SELECT count(*) FROM numbers";
    cluster.sql("", count).fails_with("no executor is running");
    cluster.scheduler.kill();
    cluster.sql("", count).fails_with("scheduler at 127.0.0.1");
    let (_socket, silent) = silent_port();
    cluster.folder.sql("", &format!("--cluster 127.0.0.1:{silent}"), count).fails_with("08001");
}

#[test]
fn under_tls_each_port_admits_only_what_the_authority_signed() {
    let folder = numbers();
    for name in ["own", "other"] {
        let mut authority = CertificateParams::new([]).unwrap();
        authority.distinguished_name.push(DnType::CommonName, name);
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let certificate =
            CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &authority).unwrap();
        folder.write(&format!("{name}.ca"), authority.pem());
        folder.write(&format!("{name}.crt"), certificate.pem());
        folder.write(&format!("{name}.key"), key.serialize_pem());
    }
    let cluster = Cluster::start(folder, 2, "", "--tls-ca own.ca --tls-cert own.crt --tls-key own.key");
    let tls = |authority, own| {
        format!("--cluster-ca {authority}.ca --cluster-cert {own}.crt --cluster-key {own}.key")
    };
    let groups = "SELECT count(*) FROM (SELECT n FROM numbers GROUP BY 1) groups";
    assert_eq!(cluster.sql(&tls("own", "own"), groups).rows(), ["8000"]);
    for stranger in [tls("own", "other"), tls("other", "own"), String::new()] {
        cluster.sql(&stranger, groups).fails_with("08001");
    }
    let script = "import socket, ssl, sys
context = ssl.create_default_context(cafile='own.ca')
context.set_alpn_protocols(['h2'])
context.verify_flags = 0
sys.argv[2:] and context.load_cert_chain(*sys.argv[2:])
print(len(context.wrap_socket(socket.create_connection(('127.0.0.1', sys.argv[1])), server_hostname='127.0.0.1').recv(1)))";
    for port in [cluster.scheduler.port, cluster.executors[0].port] {
        let greeting = |files| cluster.folder.feed(&format!("{} - {port} {files}", crate::python()), script);
        assert_eq!(greeting("own.crt own.key").out, "1\n");
        assert!(greeting("").err.contains("certificate required"), "{:?}", greeting(""));
    }
}

#[test]
fn without_tls_nothing_leaves_loopback() {
    let folder = numbers();
    folder.sql("", "--cluster 0.0.0.0:50050", "SELECT 1").fails_with("needs mutual TLS");
    for line in [
        "cordon serve main.db --cluster 0.0.0.0:50050",
        "cordon-cluster scheduler --listen 0.0.0.0:0",
        "cordon-cluster scheduler --listen [::]:0",
        "cordon-cluster executor --listen 0.0.0.0:0",
        "cordon-cluster executor --scheduler 0.0.0.0:1",
        "cordon-cluster executor --advertise 0.0.0.0",
    ] {
        folder.run(line).fails_with("needs mutual TLS");
    }
    let with_files = |file| {
        folder.run(&format!("cordon-cluster scheduler --tls-ca {file} --tls-cert {file} --tls-key {file}"))
    };
    with_files("absent").fails_with("cannot read absent");
    with_files("numbers/0.csv").fails_with("no certificate in PEM form");
    folder.sql("", "--cluster nonsense", "SELECT 1").fails_with("HOST:PORT");
}
