//! `cordon serve`, with the clients that its users have. `.ci/install-clients` installs them.

mod changes;
mod crowd;
mod drivers;
mod faults;
mod harness;
mod lifecycle;
mod logins;
mod metadata;
mod oracle;
mod promise;
mod queries;
mod raw;
mod sealed;
mod stopping;
mod types;
mod worker;

use harness::{Ask, Server};

/// `ana` and `ben` each see their own rows of `staff`, with `phone` masked and without `salary`.
/// `boss` is a superuser. Only `admin`, which has no password, cannot connect.
const STAFF: &str = "
    CREATE ROLE boss LOGIN SUPERUSER PASSWORD 'boss-secret';
    CREATE ROLE ana LOGIN PASSWORD 'ana-secret';
    CREATE ROLE ben LOGIN PASSWORD 'ben-secret';
    CREATE ROLE clerks;
    GRANT clerks TO ana, ben;
    CREATE TABLE staff (id INT PRIMARY KEY, name TEXT, manager TEXT, phone TEXT, salary INT);
    INSERT INTO staff VALUES
        (1, 'Ivo', 'ana', '555-0142', 51000), (2, 'Jun', 'ben', '555-0177', 62000), (3, 'Kit', 'ana', NULL, 73000);
    GRANT SELECT (id, name, manager, phone) ON staff TO clerks;
    CREATE ROW FILTER own ON staff TO clerks USING (manager = current_user);
    CREATE MASK last_two ON staff (phone) TO clerks USING (mask_show_last(phone, 2));
    CREATE TABLE notes (id INT PRIMARY KEY, author TEXT DEFAULT current_user, body TEXT);
    GRANT ALL ON notes TO clerks;
    CREATE ROW FILTER own ON notes TO clerks USING (author = current_user);";
