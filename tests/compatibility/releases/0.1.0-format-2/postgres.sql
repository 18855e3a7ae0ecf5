--
-- PostgreSQL database dump
--


-- Dumped from database version 15.18 (Debian 15.18-0+deb12u1)
-- Dumped by pg_dump version 15.18 (Debian 15.18-0+deb12u1)

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: lightloom_failures; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_failures (
    arrival bigint NOT NULL,
    code text NOT NULL,
    message bytea NOT NULL
);


--
-- Name: lightloom_files; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_files (
    arrival bigint NOT NULL,
    src_path bytea NOT NULL,
    dst_path bytea NOT NULL,
    size_bytes bigint NOT NULL,
    checksum text,
    overwrite integer NOT NULL
);


--
-- Name: lightloom_groups; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_groups (
    number bigint NOT NULL,
    key text NOT NULL,
    unfinished bigint NOT NULL,
    completed bigint NOT NULL,
    cancelled bigint NOT NULL,
    failed bigint NOT NULL,
    size_bytes double precision NOT NULL,
    undelivered_bytes double precision NOT NULL,
    release double precision NOT NULL,
    opened double precision NOT NULL,
    completion double precision NOT NULL
);


--
-- Name: lightloom_journal; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_journal (
    number bigint NOT NULL,
    entry bytea NOT NULL
);


--
-- Name: lightloom_meta; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_meta (
    version integer NOT NULL,
    epoch bigint NOT NULL,
    tick bigint NOT NULL,
    clock double precision NOT NULL,
    skew double precision NOT NULL,
    last_arrival bigint NOT NULL,
    last_position bigint NOT NULL,
    announced bigint NOT NULL,
    downtime double precision NOT NULL
);


--
-- Name: lightloom_paused; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_paused (
    arrival bigint NOT NULL
);


--
-- Name: lightloom_progress; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_progress (
    arrival bigint NOT NULL,
    remaining_bytes bigint NOT NULL,
    weight double precision NOT NULL
);


--
-- Name: lightloom_results; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_results (
    "position" bigint NOT NULL,
    arrival bigint NOT NULL,
    ended double precision NOT NULL,
    remaining_bytes bigint NOT NULL,
    weight double precision NOT NULL,
    tick bigint NOT NULL,
    release double precision NOT NULL,
    completion double precision NOT NULL,
    flow_time double precision NOT NULL
);


--
-- Name: lightloom_terms; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_terms (
    arrival bigint NOT NULL,
    group_number bigint,
    deadline double precision,
    asked_deadline double precision
);


--
-- Name: lightloom_transfers; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_transfers (
    arrival bigint NOT NULL,
    key text NOT NULL,
    src text NOT NULL,
    dst text NOT NULL,
    size_bytes bigint NOT NULL,
    weight double precision NOT NULL,
    release double precision NOT NULL,
    asked_release double precision,
    as_json integer NOT NULL
);


--
-- Data for Name: lightloom_failures; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_failures (arrival, code, message) FROM stdin;
\.


--
-- Data for Name: lightloom_files; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_files (arrival, src_path, dst_path, size_bytes, checksum, overwrite) FROM stdin;
\.


--
-- Data for Name: lightloom_groups; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_groups (number, key, unfinished, completed, cancelled, failed, size_bytes, undelivered_bytes, release, opened, completion) FROM stdin;
\.


--
-- Data for Name: lightloom_journal; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_journal (number, entry) FROM stdin;
\.


--
-- Data for Name: lightloom_meta; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_meta (version, epoch, tick, clock, skew, last_arrival, last_position, announced, downtime) FROM stdin;
2	1	50	1798166507.0558753	0	22	8	6	0
\.


--
-- Data for Name: lightloom_paused; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_paused (arrival) FROM stdin;
\.


--
-- Data for Name: lightloom_progress; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_progress (arrival, remaining_bytes, weight) FROM stdin;
4	998000	0.3333333333333333
7	10000000	2.5
3	985000	10
14	998000	0.3333333333333333
17	10000000	2.5
13	990000	11
\.


--
-- Data for Name: lightloom_results; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_results ("position", arrival, ended, remaining_bytes, weight, tick, release, completion, flow_time) FROM stdin;
1	1	1798166504.750884	0	0.1	4	1798166504.5965185	1798166504.750884	0.15436553955078125
2	2	1798166504.8742416	999000	1000	6	1798166504.7784817	1798166504.8742416	0.09575986862182617
3	10	1798166505.495835	3000	1	18	7258118400	1798166505.495835	-5459951894.504165
4	11	1798166505.700884	0	0.1	23	1798166505.5433047	1798166505.700884	0.1575794219970703
5	12	1798166505.8210661	999000	1000	25	1798166505.7233493	1798166505.8210661	0.0977168083190918
6	20	1798166506.4438648	3000	1	37	7258118400	1798166506.4438648	-5459951893.556135
7	21	1798166506.900884	0	1	47	1798166506.5789762	1798166506.900884	0.32190775871276855
8	22	1798166506.950884	0	1	48	1798166506.6272638	1798166506.950884	0.3236203193664551
\.


--
-- Data for Name: lightloom_terms; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_terms (arrival, group_number, deadline, asked_deadline) FROM stdin;
\.


--
-- Data for Name: lightloom_transfers; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_transfers (arrival, key, src, dst, size_bytes, weight, release, asked_release, as_json) FROM stdin;
1	msgpack/announced	c	d	2500	0.1	1798166504.5965185	\N	0
2	msgpack/cancelled	a	b	1000000	1000	1798166504.7784817	\N	0
3	msgpack/partly moved	a	b	1000000	10	1798166504.9231238	\N	0
4	msgpack/moved and reweighted	a	b	1000000	100	1798166505.0137835	\N	0
5	msgpack/waiting	b	a	8589934593	1	1798166505.158263	\N	0
6	msgpack/東京/Zürich 🌍 'a\\b"	a	c	10000000	1	1798166505.2085326	\N	0
7	msgpack/reweighted	a	d	10000000	1	1798166505.2560444	\N	0
8	msgpack/parked	c	gone	4000	1	1798166505.3506486	\N	0
9	msgpack/scheduled	c	d	3000	1	7258118400	7258118400	0
10	msgpack/cancelled early	c	d	3000	1	7258118400	7258118400	0
11	json/announced	c	d	2500	0.1	1798166505.5433047	\N	1
12	json/cancelled	a	b	1000000	1000	1798166505.7233493	\N	1
13	json/partly moved	a	b	1000000	11	1798166505.8671043	\N	1
14	json/moved and reweighted	a	b	1000000	100	1798166505.9611986	\N	1
15	json/waiting	b	a	8589934593	1	1798166506.1082318	\N	1
16	json/東京/Zürich 🌍 'a\\b"	a	c	10000000	1	1798166506.1575117	\N	1
17	json/reweighted	a	d	10000000	1	1798166506.203205	\N	1
18	json/parked	c	gone	4000	1	1798166506.2989419	\N	1
19	json/scheduled	c	d	3000	1	7258118400	7258118400	1
20	json/cancelled early	c	d	3000	1	7258118400	7258118400	1
21	msgpack/unannounced	c	d	1500	1	1798166506.5789762	\N	0
22	json/unannounced	c	d	1500	1	1798166506.6272638	\N	1
\.


--
-- Name: lightloom_failures lightloom_failures_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_failures
    ADD CONSTRAINT lightloom_failures_pkey PRIMARY KEY (arrival);


--
-- Name: lightloom_files lightloom_files_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_files
    ADD CONSTRAINT lightloom_files_pkey PRIMARY KEY (arrival);


--
-- Name: lightloom_groups lightloom_groups_key_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_groups
    ADD CONSTRAINT lightloom_groups_key_key UNIQUE (key);


--
-- Name: lightloom_groups lightloom_groups_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_groups
    ADD CONSTRAINT lightloom_groups_pkey PRIMARY KEY (number);


--
-- Name: lightloom_journal lightloom_journal_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_journal
    ADD CONSTRAINT lightloom_journal_pkey PRIMARY KEY (number);


--
-- Name: lightloom_meta lightloom_meta_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_meta
    ADD CONSTRAINT lightloom_meta_pkey PRIMARY KEY (version);


--
-- Name: lightloom_paused lightloom_paused_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_paused
    ADD CONSTRAINT lightloom_paused_pkey PRIMARY KEY (arrival);


--
-- Name: lightloom_progress lightloom_progress_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_progress
    ADD CONSTRAINT lightloom_progress_pkey PRIMARY KEY (arrival);


--
-- Name: lightloom_results lightloom_results_arrival_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_results
    ADD CONSTRAINT lightloom_results_arrival_key UNIQUE (arrival);


--
-- Name: lightloom_results lightloom_results_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_results
    ADD CONSTRAINT lightloom_results_pkey PRIMARY KEY ("position");


--
-- Name: lightloom_terms lightloom_terms_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_terms
    ADD CONSTRAINT lightloom_terms_pkey PRIMARY KEY (arrival);


--
-- Name: lightloom_transfers lightloom_transfers_key_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_transfers
    ADD CONSTRAINT lightloom_transfers_key_key UNIQUE (key);


--
-- Name: lightloom_transfers lightloom_transfers_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_transfers
    ADD CONSTRAINT lightloom_transfers_pkey PRIMARY KEY (arrival);


--
-- Name: lightloom_members; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX lightloom_members ON public.lightloom_terms USING btree (group_number, arrival);


--
-- PostgreSQL database dump complete
--


