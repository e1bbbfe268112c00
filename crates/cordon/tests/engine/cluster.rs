//! A real scheduler and executor in this process, which are sent every query that can travel.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use cordon_cluster::{Client, Executor, Network, Scheduler};
use cordon_guard::engine::Cluster;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use tokio::runtime::Runtime;

use crate::support::{Ask, Scratch, sorted};

pub(crate) struct TestCluster {
    client: Client,
    sent: AtomicUsize,
    threads: Option<Runtime>,
}

impl TestCluster {
    pub(crate) async fn start() -> Arc<Self> {
        let (threads, anywhere) = (Runtime::new().unwrap(), "127.0.0.1:0".parse().unwrap());
        let binding = threads
            .spawn(async move { (Scheduler::bind(&anywhere, Network::default()).await.unwrap(), anywhere) });
        let (scheduler, listen) = binding.await.unwrap();
        let address = scheduler.address().clone();
        let client = Client::new(address.clone(), Network::default(), Some(3)).unwrap();
        threads.spawn(scheduler.run());
        threads.spawn(async move {
            let executor = Executor {
                scheduler: &address,
                listen: &listen,
                advertise: None,
                network: Network::default(),
                tasks: 4,
                memory_bytes: 1 << 30,
                work_dir: &std::env::temp_dir(),
                log: |_| {},
            };
            executor.run().await
        });
        Arc::new(Self { client, sent: AtomicUsize::new(0), threads: Some(threads) })
    }

    /// How many plans it has taken.
    pub(crate) fn sent(&self) -> usize {
        self.sent.load(Ordering::Relaxed)
    }
}

impl Cluster for TestCluster {
    fn configure(&self, config: &mut SessionConfig) {
        self.client.configure(config);
        // So that even the smallest file is read in parts.
        config.options_mut().optimizer.repartition_file_min_size = 0;
    }

    fn takes_stored_tables_alone(&self) -> bool {
        true
    }

    fn dispatch(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &SessionConfig,
    ) -> cordon::Result<Arc<dyn ExecutionPlan>> {
        self.client.dispatch(plan, config).inspect(|_| _ = self.sent.fetch_add(1, Ordering::Relaxed))
    }
}

impl fmt::Display for TestCluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("test")
    }
}

impl Drop for TestCluster {
    fn drop(&mut self) {
        self.threads.take().unwrap().shutdown_background();
    }
}

/// Each is wrong, or never ends, if its partitions simply run apart.
const ENTANGLED: [&str; 16] = [
    "SELECT s.k, count(b.id) FROM small s LEFT JOIN big b ON b.k = s.k GROUP BY 1",
    "SELECT s.k, b.id FROM small s FULL JOIN big b ON b.id = s.k + 2995",
    "SELECT k FROM small WHERE k IN (SELECT k FROM big WHERE id > 2990)",
    "SELECT k FROM small WHERE k NOT IN (SELECT k FROM big WHERE id > 2995)",
    "SELECT k FROM small WHERE k NOT IN (SELECT nullif(k, 3) FROM big)",
    "SELECT k, EXISTS (SELECT 1 FROM big b WHERE b.k = s.k AND id < 4) FROM small s",
    "SELECT s.k, count(b.id) FROM small s LEFT JOIN big b ON b.id < s.k GROUP BY 1",
    "SELECT count(*) FROM big CROSS JOIN (SELECT 1 FROM big LIMIT 3) few",
    "SELECT k, count(*) FROM big WHERE id > (SELECT avg(id) FROM big) GROUP BY 1 HAVING count(*) > (SELECT min(k) FROM small)",
    "SELECT id, row_number() OVER (PARTITION BY id % 500 ORDER BY id DESC), sum(k) OVER (PARTITION BY k) FROM big",
    "SELECT array_agg(id) FROM (SELECT id FROM big ORDER BY k DESC, id LIMIT 7 OFFSET 300) few",
    "SELECT k, count(*) FROM (SELECT k FROM big GROUP BY 1 UNION ALL SELECT k FROM big WHERE k > 2 GROUP BY 1) two GROUP BY 1",
    "SELECT k, count(DISTINCT id % 11), string_agg(id::text, ',' ORDER BY id DESC) FROM big GROUP BY ROLLUP (k)",
    "SELECT * FROM totals JOIN small USING (k)",
    "SELECT count(*), max(id) FROM big WHERE id < 0",
    "SELECT 1 / (id - 2999) FROM big",
];

/// DataFusion's format would change these, or has no place for them.
const HOMEBOUND: [&str; 4] = [
    "SELECT id, count(*) FILTER (WHERE k = 1) OVER (ORDER BY id) FROM big",
    "SELECT id, lag(nullif(k, 1)) IGNORE NULLS OVER (ORDER BY id) FROM big",
    "SELECT id, sum(k) OVER (ORDER BY id), first_value(k) OVER (ORDER BY id DESC) FROM big",
    "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r JOIN big ON id = n WHERE n < 5) SELECT n FROM r",
];

#[tokio::test]
async fn awkward_plans_give_what_one_machine_gives() {
    let (scratch, cluster) = (Scratch::new("").await, TestCluster::start().await);
    for part in 0..3 {
        let rows: String = (part * 1000..part * 1000 + 1000).map(|id| format!("{id},{}\n", id % 7)).collect();
        scratch.write(&format!("big/{part}.csv"), &format!("id,k\n{rows}"));
    }
    let setup = "
        CREATE EXTERNAL TABLE big STORED AS CSV LOCATION 'big'; CREATE TABLE small AS SELECT k FROM generate_series(2, 9) k;
        CREATE VIEW totals WITH (security_barrier = true) AS SELECT k, sum(id) FROM big GROUP BY 1;
        CREATE ROLE ana; GRANT SELECT ON big, small, totals TO ana; CREATE ROW FILTER f ON big USING (id % 100 <> 50)";
    scratch.run(setup).await;
    let database = scratch.reopened(|options| options.cluster = Some(cluster.clone()));
    for role in ["admin", "ana"] {
        let (mut here, mut there) = (scratch.session(role).await, database.session(role).await.unwrap());
        for sql in ENTANGLED.iter().chain(&HOMEBOUND) {
            let before = cluster.sent();
            assert_eq!(
                there.try_rows(sql).await.map(sorted),
                here.try_rows(sql).await.map(sorted),
                "{role}: {sql}"
            );
            assert!(
                HOMEBOUND.contains(sql) || cluster.sent() > before,
                "{:#?}",
                there.rows(&format!("EXPLAIN {sql}")).await
            );
        }
    }
}

#[tokio::test]
async fn stored_tables_travel_only_beside_a_file() {
    let scratch = Scratch::new("CREATE TABLE stored AS SELECT 1 AS k").await;
    scratch.write("file.csv", "k\n1\n");
    scratch.run("CREATE EXTERNAL TABLE file STORED AS CSV LOCATION 'file.csv'").await;
    let cluster = TestCluster::start().await;
    let database = scratch.reopened(|options| options.cluster = Some(Arc::new(cluster.client.clone())));
    let mut session = database.session("admin").await.unwrap();
    for (from, stays) in [("stored", true), ("stored JOIN file USING (k)", false)] {
        let plan = session.rows(&format!("EXPLAIN SELECT k FROM {from}")).await.join("\n");
        assert_eq!(plan.contains("it reads no external file"), stays, "{plan}");
        assert_eq!(session.rows(&format!("SELECT k FROM {from}")).await, ["1"]);
    }
}
