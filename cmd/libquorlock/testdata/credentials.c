// Each test runs in a folder with the credentials of its cluster, which allow names under "app.".
#include "test.h"

static void expect_admitted(const quorlock_config *config)
{
    quorlock_client client;
    quorlock_hold hold;
    OK(quorlock_connect(servers, config, &client));
    EXPECT(QUORLOCK_DENIED, quorlock_try_lock(client, "other", NULL, &hold));
    OK(quorlock_unlock(must_lock(client, "app.job", NULL)));
    OK(quorlock_close(client));
}

static void tokens(void)
{
    quorlock_client client;
    expect_admitted(CONFIG(.token = "app-0123456789abcdef"));
    expect_admitted(CONFIG(.token_file = "app-token"));
    EXPECT(QUORLOCK_DENIED, quorlock_connect(servers, NULL, &client));
    EXPECT(QUORLOCK_DENIED, quorlock_connect(servers, CONFIG(.token = "wrong-0123456789abcdef"), &client));
    EXPECT(QUORLOCK_INVALID, quorlock_connect(servers, CONFIG(.token_file = "missing"), &client));
}

static void certificates(void)
{
    quorlock_client client;
    quorlock_config config = QUORLOCK_CONFIG_INIT;
    config.ca_file = "ca.pem";
    config.crl_file = "crl.pem";
    config.cert_file = "app.pem";
    config.key_file = "app-key.pem";
    EXPECT(QUORLOCK_INVALID, quorlock_connect(servers, &config, &client));
    config.passphrase_file = "passphrase";
    expect_admitted(&config);
    config.server_name = "elsewhere.example";
    EXPECT(QUORLOCK_DENIED, quorlock_connect(servers, &config, &client));
    config.crl_file = "missing";
    EXPECT(QUORLOCK_INVALID, quorlock_connect(servers, &config, &client));
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {TEST(tokens), TEST(certificates)};
    return run_test(argc, argv, tests, COUNT(tests));
}
