-- An addition to version 1, which stations that do not know of it can ignore.
-- A row for each measurement that has a text, or the conditions of a sweep's point.
CREATE TABLE ccd.measurement_details (
    attempt_id text NOT NULL,
    position   integer NOT NULL,
    text       text,
    at         jsonb NOT NULL,
    PRIMARY KEY (attempt_id, position)
);
