CREATE TABLE public.regrow_deferred (
    place bigint NOT NULL,
    batches bigint NOT NULL,
    changes bytea NOT NULL
);
CREATE TABLE public.regrow_entries (
    key bytea NOT NULL,
    value bytea NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0.01', autovacuum_analyze_scale_factor='0.01');
CREATE SEQUENCE public.regrow_order
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
CREATE TABLE public.regrow_state (
    name text NOT NULL,
    value bigint NOT NULL
);
CREATE TABLE public.regrow_writers (
    id text NOT NULL,
    attempt bigint NOT NULL,
    used_at timestamp with time zone NOT NULL
);
INSERT INTO public.regrow_deferred VALUES (2, 1, '\x0000024035000000000000236e01000140200000000000002b6465666572726564');
INSERT INTO public.regrow_entries VALUES ('\x61', '\x736574746c6564');
INSERT INTO public.regrow_entries VALUES ('\x236e', '\x3231');
INSERT INTO public.regrow_entries VALUES ('\x2b', '\x31');
INSERT INTO public.regrow_entries VALUES ('\x2b30303030303030303030303030303031', '\x736574746c6564');
INSERT INTO public.regrow_entries VALUES ('\xc3a9', '\x6465666572726564');
INSERT INTO public.regrow_state VALUES ('layout', 1);
INSERT INTO public.regrow_state VALUES ('sequence', 1);
SELECT pg_catalog.setval('public.regrow_order', 2, true);
ALTER TABLE ONLY public.regrow_deferred
    ADD CONSTRAINT regrow_deferred_pkey PRIMARY KEY (place);
ALTER TABLE ONLY public.regrow_entries
    ADD CONSTRAINT regrow_entries_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.regrow_state
    ADD CONSTRAINT regrow_state_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.regrow_writers
    ADD CONSTRAINT regrow_writers_pkey PRIMARY KEY (id);
